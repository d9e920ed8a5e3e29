"""The conditions that a design must bear."""
