"""Point cloud files of any kind, by their extension.

Each reader is a module with `read_header`, `sample_places` and `read_chunks`, which take a path or a URL.
"""

from __future__ import annotations

from types import ModuleType

from roofwright.errors import RoofwrightError
from roofwright.io import las, pdal, ply, xyz
from roofwright.io.locations import suffix_of

READERS: dict[str, ModuleType] = {suffix: reader for reader in (las, ply, xyz) for suffix in reader.SUFFIXES}
# Notes, indexes, trajectories and rasters have these extensions too.
DOUBTFUL_SUFFIXES = (".txt", ".csv", ".tsv", ".asc")
KINDS = "LAS, LAZ, PLY, XYZ or CSV"


def is_cloud(location: str) -> bool:
    return suffix_of(location) in READERS or pdal.reads(location)


def reader_of(location: str) -> ModuleType:
    """A file of no known extension is LAS if it begins that way, and otherwise left to PDAL."""
    if reader := READERS.get(suffix_of(location)):
        return reader
    if not pdal.reads(location) and las.has_signature(location):
        return las
    if not pdal.reads(location) and not pdal.is_installed():
        raise RoofwrightError(
            f"{location} is no known kind of point cloud. Give {KINDS} files, or for other formats {pdal.INSTALL}."
        )
    return pdal
