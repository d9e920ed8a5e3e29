"""SWMM models: reading one, writing a design into it, and the files that it names."""
