"""The hamlet as a raster of heights, and ways to write one."""

import warnings

import numpy as np
import rasterio

from tests.support import hamlet, town

CELL_M = 0.5
WEST, NORTH = town.ORIGIN[0], town.ORIGIN[1] + hamlet.SIZE_M[1]
X, Y = np.meshgrid(*(np.arange(CELL_M / 2, size, CELL_M) for size in hamlet.SIZE_M))
Y = Y[::-1]


def surface():
    heights = np.full(X.shape, town.GROUND_Z)
    for x0, y0, x1, y1 in hamlet.HOUSES.values():
        inside = (x0 < X) & (x1 > X) & (y0 < Y) & (y1 > Y)
        heights[inside] = town.RIDGE_Z - np.abs(Y[inside] - (y0 + y1) / 2)
    heights[:3, :5] = np.nan
    return heights


SURFACE = surface()
POINTS = hamlet.in_order(
    (np.column_stack([X.ravel(), Y.ravel(), SURFACE.ravel()]) + town.ORIGIN)[~np.isnan(SURFACE).ravel()]
)


def placed(west=WEST, north=NORTH, cell=CELL_M):
    return rasterio.Affine(cell, 0, west, 0, -cell, north)


def write(path, values=SURFACE, crs=town.CRS, transform=None, tags=(), band=(), **profile):
    """`band` has such properties of the dataset as `scales` and `units`."""
    values = values[None] if values.ndim == 2 else values
    count, height, width = values.shape
    profile = {"driver": "GTiff", "dtype": values.dtype, "transform": transform or placed(), "crs": crs} | profile
    path.parent.mkdir(parents=True, exist_ok=True)
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(path, "w", count=count, height=height, width=width, **profile) as dataset,
    ):
        dataset.update_tags(**dict(tags))
        for name, value in dict(band).items():
            setattr(dataset, name, value)
        dataset.write(values)
    return path


def as_grid(values=SURFACE, corner=f"xllcorner {WEST}\nyllcorner {town.ORIGIN[1]}"):
    rows = "".join(" ".join(f"{value:g}" for value in row) + "\n" for row in np.nan_to_num(values, nan=-9999))
    return f"ncols {values.shape[1]}\nnrows {len(values)}\n{corner}\ncellsize {CELL_M}\nNODATA_value -9999\n{rows}"


def as_vrt(*sources, band=""):
    """They lie side by side from west to east, and are equally wide."""
    height, width = SURFACE.shape[0], SURFACE.shape[1] // max(len(sources), 1)
    size = f'yOff="0" xSize="{width}" ySize="{height}"'
    parts = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{source}</SourceFilename><SourceBand>1</SourceBand>'
        f'<SrcRect xOff="0" {size}/><DstRect xOff="{index * width}" {size}/></SimpleSource>'
        for index, source in enumerate(sources)
    )
    return (
        f'<VRTDataset rasterXSize="{SURFACE.shape[1]}" rasterYSize="{height}"><SRS>{town.CRS}</SRS>'
        f"<GeoTransform>{WEST}, {CELL_M}, 0, {NORTH}, 0, {-CELL_M}</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1" {band}><NoDataValue>-9999</NoDataValue>{parts}</VRTRasterBand>'
        "</VRTDataset>"
    )
