"""SWMM models: the format, a model's network, the files that it names, and changes to its text."""
