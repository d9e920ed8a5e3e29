"""From layers of streets, terrain and buildings to the graph from which a layout is cut.

`settings` is always loaded. The other modules import the libraries of the extra `gis`, so they are
imported only for a study that has map layers.
"""
