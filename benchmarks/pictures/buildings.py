"""Pictures of the method's steps on real houses, and of made-up buildings."""

from __future__ import annotations

from dataclasses import replace
from random import Random

import numpy as np
import shapely

from benchmarks.pictures.cities import Cities, cloud
from benchmarks.pictures.drawing import Pictures, View, sheet
from roofwright import Reconstruction, reconstruct_building
from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.render import EDGE_COLOURS, INK
from roofwright.geometry.solid import WALL_SURFACE
from roofwright.geometry.wireframe import EDGE_KINDS
from roofwright.reconstruct.building import PreparedBuilding
from roofwright.reconstruct.methods import reconstruct
from roofwright.reconstruct.planes.partition import Partition, partition_plan
from roofwright.reconstruct.settings import LODS, Settings
from roofwright.simulate.generator import draw_building

HOUSE, STEPPED_HOUSE = "NL.IMBAG.Pand.0503100000032720", "NL.IMBAG.Pand.0503100000022863"  # in Delft
GREY = (170, 170, 170)
PLANE_COLOURS = np.array(
    [(230, 159, 0), (86, 180, 233), (0, 158, 115), (204, 121, 167), (0, 114, 178), (213, 94, 0), (200, 190, 40),
     (130, 90, 190), (120, 200, 120), (150, 100, 60)]
)  # fmt: skip
SHAPES = ("flat", "shed", "gable", "hip", "half-hip", "pyramid", "mansard", "sawtooth")


def method(cities: Cities) -> Pictures:
    house = cloud(cities.delft, HOUSE)
    result = reconstruct(house, Settings())
    details = {detail: reconstruct(house, Settings(detail=detail)) for detail in (0, 0.5, 1)}
    extent = np.vstack([house.points, *(each.solid.vertices for each in details.values())])

    def view(result: Reconstruction | None = None) -> View:
        return View(extent, [result.solid] if result else (), azimuth_deg=210, elevation_deg=45)

    partition = _partition(house)
    plan, found = partition.plan, partition.found
    colours = np.where(found.labels[:, None] < 0, GREY, PLANE_COLOURS[found.labels % len(PLANE_COLOURS)])
    shades = np.interp(house.points[:, 2], np.percentile(house.points[:, 2], [5, 100]), [170, 20])
    cut, labelled, wireframe = view(), view(), view()
    for ring, label in _cells(partition):
        cut.polygon(ring, (255, 255, 255), INK)
        labelled.polygon(ring, tuple(PLANE_COLOURS[label % len(PLANE_COLOURS)]))
    for ends in result.wireframe.corners[result.wireframe.edges]:
        wireframe.line(ends, INK, 1)
    steps = {
        "The building's points": view().points(house.points, shades[:, None]),
        "Points grouped into planes": view().points(plan.to_world(partition.points), colours),
        "The plan cut into cells": cut,
        "A plane for each cell": labelled,
        "The roof's corners and edges": wireframe,
        "The solid": view(result),
    }
    yield "steps", sheet(steps, 3)
    yield "detail", sheet({f"--detail {detail}": view(each) for detail, each in details.items()}, 3)

    levels = reconstruct(cloud(cities.delft, STEPPED_HOUSE), Settings(LODS))
    corners = np.vstack([parts[0].vertices for parts in levels.solids.values()])
    yield "lods", sheet({f"LoD{lod}": View(corners, levels.solids[lod], azimuth_deg=195) for lod in LODS}, 3)


def edges(cities: Cities) -> Pictures:
    """A made-up house that has every kind: a hipped roof, a gabled wing and a low annex."""
    x, y = np.mgrid[0.1:19:0.2, -4.9:8:0.2].reshape(2, -1)
    main = np.where((y > 0) & (x < 15), 5 + 0.8 * np.min([y, 8 - y, 15 - x], axis=0), 0)
    wing = np.where((abs(x - 6) < 3) & (y < 4), 5 + 0.8 * (3 - abs(x - 6)), 0)
    annex = np.where((x > 15) & (abs(y - 4) < 3), 2.5, 0)
    z = np.max([main, wing, annex], axis=0)
    plan = shapely.union_all([shapely.box(0, 0, 15, 8), shapely.box(3, -5, 9, 0), shapely.box(15, 1, 19, 7)])
    house = reconstruct_building(np.column_stack([x, y, z])[z > 0], footprint=plan, ground_z=0)
    view = View(
        house.solid.vertices,
        [replace(house.solid, surfaces=np.full_like(house.solid.surfaces, WALL_SURFACE))],
        560,
        145,
    )
    for ends, kind in zip(house.wireframe.corners[house.wireframe.edges], house.wireframe.kinds, strict=True):
        view.hidden_line(ends, EDGE_COLOURS[kind], 4)
    yield "edges", sheet({"": view}, 1, dict(zip(EDGE_KINDS, EDGE_COLOURS, strict=True)))


def shapes(cities: Cities) -> Pictures:
    drawn = {style: draw_building(Random(style), style)[0] for style in SHAPES}
    yield "training-shapes", sheet({style: View(solid.vertices, [solid], 240) for style, solid in drawn.items()}, 4)


def _partition(house: BuildingCloud) -> Partition:
    part = PreparedBuilding(house, Settings()).parts[0]
    return partition_plan(part.plan, *part.surface, part.limits)


def _cells(partition: Partition) -> list[tuple[np.ndarray, int]]:
    """The ring of each cell inside the outline, at the height of the middle point, with its plane."""
    cells, rings = partition.energy.cells, []
    for cell in np.flatnonzero(cells.inside):
        halves = [cells.first[cell]]
        while (following := cells.following[halves[-1]]) != halves[0]:
            halves.append(following)
        ring = np.column_stack(
            [cells.xy[cells.origin[halves]], np.full(len(halves), np.median(partition.points[:, 2]))]
        )
        rings.append((partition.plan.to_world(ring), int(partition.labels[cell])))
    return rings
