"""From layers of streets, terrain and buildings to the graph from which a layout is cut.

These modules import the libraries of the extra `gis`, so only a study with map layers loads them.
"""
