"""The layout of a gravity sewer, with its sizes and levels."""
