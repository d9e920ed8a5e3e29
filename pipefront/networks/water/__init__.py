"""Pressurised networks: EPANET models, their tanks and loads, and catalogues of pipes."""
