"""What sewers that SWMM judges have in common, and the sizing of those that it routes."""
