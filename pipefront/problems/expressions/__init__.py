"""The language of objectives and constraints: its grammar, its names and units, and its values."""
