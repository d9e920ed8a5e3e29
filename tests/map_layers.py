"""Small map layers, in metres from a corner in UTM zone 31N."""

import geopandas
import numpy as np
import rasterio
import shapely

CORNER = np.array([500_000.0, 5_600_000.0])
UTM = 32631


def plane(x, y):
    return 100 + 0.02 * x + 0.01 * y


def write_layer(path, shapes, crs=UTM, layer=None, **columns):
    """Each shape is a point, or a line's points. `crs` None writes UTM without saying so."""
    made = [(shapely.Point if np.ndim(s) == 1 else shapely.LineString)(CORNER + s) for s in shapes]
    features = geopandas.GeoDataFrame(columns, geometry=made, crs=crs and UTM)
    (features.to_crs(crs) if crs else features).to_file(path, layer=layer)
    return path


def write_terrain(path, ground=plane, crs=UTM, cell=10, **profile):
    """From −100 to 500 m both ways."""
    middles = np.arange(-100, 500, cell) + cell / 2
    levels = ground(*np.meshgrid(middles, middles[::-1])).astype("float32")
    place = rasterio.Affine(cell, 0, CORNER[0] - 100, 0, -cell, CORNER[1] + 500)
    profile |= {"width": len(middles), "height": len(middles), "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", transform=place, crs=crs and f"EPSG:{crs}", **profile) as file:
        file.write(levels, 1)
    return path
