"""Point clouds and rasters of heights of any kind, by their extension.

Each reader is a module with `read_header`, `sample_places` and `read_chunks`, which take a path or a URL.
"""

from __future__ import annotations

from types import ModuleType

from roofwright.errors import RoofwrightError
from roofwright.io import las, pdal, ply, raster, xyz
from roofwright.io.locations import ZIP_SUFFIX, open_archive, suffix_of

READERS: dict[str, ModuleType] = {suffix: reader for reader in (las, ply, xyz) for suffix in reader.SUFFIXES}
# Notes, indexes, trajectories and rasters have these extensions too.
DOUBTFUL_SUFFIXES = (".txt", ".csv", ".tsv", ".asc")
KINDS = "LAS, LAZ, PLY, XYZ, CSV or GeoTIFF"
PACKED_SUFFIXES = (".7z", ".rar", ".tar", ".tgz", ".gz", ".bz2", ".xz", ".zst")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".gif", ".bmp", ".webp", ".ecw", ".sid")
OTHER_RASTER_SUFFIXES = (".img", ".bil", ".flt", ".adf", ".hgt", ".dem", ".grd", ".sdat", ".jp2", ".nc")
FOOTPRINT_SUFFIXES = (".shp", ".gpkg", ".geojson", ".fgb", ".gml", ".geoparquet")


def is_cloud(location: str) -> bool:
    return suffix_of(location) in (*READERS, *raster.SUFFIXES) or pdal.reads(location)


def reader_of(location: str) -> ModuleType:
    """A file of no known extension is LAS or GeoTIFF if it begins that way, and otherwise left to PDAL."""
    if raster.is_raster(location):
        return raster
    if reader := READERS.get(suffix_of(location)):
        return reader
    _refuse_others(location)
    if not pdal.reads(location) and las.has_signature(location):
        return las
    if not pdal.reads(location) and raster.has_signature(location):
        return raster
    if not pdal.reads(location) and not pdal.is_installed():
        raise RoofwrightError(
            f"{location} is no known kind of point cloud. Give {KINDS} files, or for other formats {pdal.INSTALL}."
        )
    return pdal


def _refuse_others(location: str) -> None:
    """Those for which PDAL would be no cure."""
    if (suffix := suffix_of(location)) == ZIP_SUFFIX:
        with open_archive(location):  # which raises the reason why its members were not listed
            raise RoofwrightError(f"{location} lies too deep in other zip files. Unzip those, and name the folder.")
    if suffix in PACKED_SUFFIXES:
        raise RoofwrightError(f"{location} is packed, and only zip files are read. Unpack it, and name what it holds.")
    if suffix in PICTURE_SUFFIXES:
        raise raster.picture(location, f"it is a {suffix} file")
    if suffix in OTHER_RASTER_SUFFIXES:
        raise RoofwrightError(
            f"{location} is a kind of raster that is not read. Convert it with `gdal_translate -of COG`."
        )
    if suffix in FOOTPRINT_SUFFIXES:
        raise RoofwrightError(f"{location} is a file of shapes, not of points. Give it with --footprints.")
