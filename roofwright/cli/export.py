"""Write a city, or a part of it, as CityJSON, CityGML, GeoPackage, GeoParquet, OBJ, GLB or 3D Tiles."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from roofwright.cli import DONE
from roofwright.cli.wording import plural
from roofwright.export.formats import FORMATS, format_of

log = logging.getLogger(__name__)

NO_ATTRIBUTES = "A format with attributes, such as GeoPackage or CityJSON, holds those as outlines with their status."
NO_OUTLINE = "3D Tiles have no place for a footprint that has no area, or lies off the globe."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("city", type=Path, metavar="CITY", help="the city's folder")
    add("--out", required=True, type=Path, metavar="PATH", help="the file to write, or for 3D Tiles the folder")
    add("--format", choices=FORMATS, metavar="FORMAT", help=f"{', '.join(FORMATS)} (default: as PATH ends)")
    sides = ("WEST", "SOUTH", "EAST", "NORTH")
    add("--box", nargs=4, type=float, metavar=sides, help="only buildings that touch this box, in the city's CRS")
    add("--where", metavar="SQL", help='only buildings that meet this condition, such as "height_m > 20"')
    add("--lod", choices=("1.2", "1.3", "2.2"), help="only this level of detail, or what a building fell back to")
    add("--solids-only", action="store_true", help="leave out buildings without a solid, which else are outlines")
    add("--crs", help="the CRS of a city that was built without one; it does not reproject")
    add("--local", action="store_true", help="OBJ in metres from a nearby origin, for programs that keep 32 bits")
    add("--height-offset", type=float, metavar="METRES", help="for 3D Tiles: the geoid's height above the ellipsoid")
    add("--overwrite", action="store_true", help="replace PATH if it exists")


def run(arguments: argparse.Namespace) -> int:
    from roofwright.export.job import Options, export_city
    from roofwright.store.city import City

    options = Options(
        format=arguments.format or format_of(arguments.out),
        where=arguments.where,
        box=arguments.box and tuple(arguments.box),
        lod=arguments.lod,
        crs=arguments.crs,
        local=arguments.local,
        height_offset_m=arguments.height_offset,
        overwrite=arguments.overwrite,
        solids_only=arguments.solids_only,
    )
    written, form = export_city(City(arguments.city), arguments.out, options), FORMATS[options.format]
    source = "from " if options.format == "3dtiles" else ""
    count, reference = written
    print(f"{arguments.out}: {plural(count, 'building')} as {form.title} ({source}{reference.name})")
    if written.outline_count:
        print(f"Outlines (LoD0) stand for {written.outline_count:,} without a solid. --solids-only leaves them out.")
    if written.missing_count:
        missing = f"Left out: {plural(written.missing_count, 'building')} without a solid."
        if options.solids_only:
            print(missing)
        else:
            log.warning("%s %s", missing, NO_OUTLINE if form.has_attributes else NO_ATTRIBUTES)
    return DONE
