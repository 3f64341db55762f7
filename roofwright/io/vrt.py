"""GDAL's virtual rasters, as far as they crop, scale and join other rasters.

GDAL would follow whatever such a file names, be it a server or a file outside its zip. So it is only shown a copy,
which holds nothing but the elements known here.
"""

from __future__ import annotations

import ntpath
import os
import re
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote, urlsplit
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pyproj

from roofwright.errors import RoofwrightError
from roofwright.io.locations import absolute, beside, is_url, is_web, open_binary, split_member

SUFFIX = ".vrt"
DEEPEST = 4  # virtual rasters within each other. More are a loop
MOST_BYTES = 2**26
CONVERT = "Write it out with `gdal_translate -of COG`."
SOURCES = ("SimpleSource", "ComplexSource", "AveragedSource")
KEPT = {
    *("SRS", "GeoTransform", "VRTRasterBand", "MaskBand", "Description", "ColorInterp", "UnitType", "Offset", "Scale"),
    *("NoDataValue", "HideNoDataValue", *SOURCES, "SourceFilename", "SourceBand", "SourceProperties", "SrcRect"),
    *("DstRect", "NODATA", "UseMaskBand", "ScaleOffset", "ScaleRatio", "LUT", "ColorTableComponent", "Exponent"),
    *("SrcMin", "SrcMax", "DstMin", "DstMax"),
}
# These do not change what a cell holds.
LEFT_OUT = {
    *("Metadata", "Histograms", "Overview", "OverviewList", "OpenOptions", "ColorTable", "CategoryNames"),
    *("GDALRasterAttributeTable", "GCPList"),
}
ATTRIBUTES = {
    *("rasterXSize", "rasterYSize", "dataType", "band", "resampling", "xOff", "yOff", "xSize", "ySize"),
    *("RasterXSize", "RasterYSize", "DataType", "BlockXSize", "BlockYSize"),
}


def sources(location: str, depth: int = 0) -> list[str]:
    """The files that it is made from, through other virtual rasters too."""
    found: list[str] = []

    def note(source: str) -> str:
        found.append(source)
        return source

    checked_copy(location, note, depth)
    inner = [each for source in found if source.lower().endswith(SUFFIX) for each in sources(source, depth + 1)]
    return list(dict.fromkeys(found + inner))


def checked_copy(location: str, rename: Callable[[str], str], depth: int = 0) -> bytes:
    """The copy for GDAL, in which each source has the name that `rename` gives its location."""
    if depth >= DEEPEST:
        raise RoofwrightError(f"{location} names itself, or lies too deep in other virtual rasters. {CONVERT}")
    with open_binary(location) as file:
        data = file.read(MOST_BYTES)
    try:
        root = ElementTree.fromstring(data)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise RoofwrightError(f"{location} is no virtual raster ({error}). Build it again with gdalbuildvrt.") from None
    if root.tag != "VRTDataset":
        raise RoofwrightError(f"{location} is no virtual raster, but {root.tag}. Name a raster of heights.")

    def copied(element: Element) -> Element:
        kind = element.get("subClass", "VRTSourcedRasterBand")
        if kind != "VRTSourcedRasterBand" or not (element is root or element.tag in KEPT):
            raise RoofwrightError(
                f"{location} does more than crop, scale and join rasters ({element.get('subClass', element.tag)}). "
                f"{CONVERT}"
            )
        copy = Element(element.tag, {name: value for name, value in element.items() if name in ATTRIBUTES})
        copy.text = (element.text or "").strip()
        if element.tag == "SourceFilename":
            copy.text, copy.attrib = rename(_resolved(location, copy.text)), {"relativeToVRT": "1"}
        elif element.tag == "SRS":
            copy.text = _wkt(copy.text)
        else:
            copy.extend([copied(child) for child in element if child.tag not in LEFT_OUT])
        if element.tag in SOURCES:  # a source can name any file as its overview
            ElementTree.SubElement(
                ElementTree.SubElement(copy, "OpenOptions"), "OOI", key="OVERVIEW_LEVEL"
            ).text = "NONE"
        return copy

    return ElementTree.tostring(copied(root))


def _wkt(text: str) -> str:
    try:
        return pyproj.CRS.from_user_input(text).to_wkt()
    except pyproj.exceptions.CRSError:
        return ""


def _resolved(location: str, written: str) -> str:
    """A source must lie where its virtual raster does: in the same zip file, on the same server, or on a disk."""
    name = re.sub(r"^/vsi(zip|curl)/", "", written)
    name = re.sub(r"^/vsi(s3|gs|az)/", r"\1://", name)
    is_rooted = is_url(name) or name.startswith(("/", "\\")) or bool(ntpath.splitdrive(name)[0])
    name = name if os.name == "nt" and not is_url(location) else name.replace("\\", "/")
    if "::" in name or name.startswith("/vsi"):
        place = "the places that are read"
    elif split_member(location):
        place, source = "its zip file", beside(location, name)
        if not is_rooted and not source.startswith("zip://../"):
            return source
    elif is_url(location):
        place = "its own server"
        source = name if is_url(name) else beside(location, quote(name) if is_web(location) else name)
        if (is_url(name) or not is_rooted) and urlsplit(source)[:2] == urlsplit(location)[:2]:
            query = "" if is_url(name) else urlsplit(location).query  # which may hold the key to the whole folder
            return source + f"?{query}" * bool(query)
    else:
        place, share = "this machine's disks", ntpath.splitdrive(name)[0]
        if not is_url(name) and (len(share) <= len("C:") or share.lower() == ntpath.splitdrive(location)[0].lower()):
            return absolute(name, Path(location).parent)
    raise RoofwrightError(
        f"{location} names {written}, which lies outside {place}. Name that as an input, if you want it."
    )
