"""The proof of a written file: both versions of EPANET, the laws of physics, and the wording."""
