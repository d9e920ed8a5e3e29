"""Our compiled hydraulics, which solve a block of designs at a time."""
