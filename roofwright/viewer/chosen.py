"""All that the page shows of one building: its attributes, its solid, its points and the points around it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from roofwright.compare.epoch import Epoch
from roofwright.errors import RoofwrightError
from roofwright.export.buildings import as_text, buildings_of, wireframes_of
from roofwright.export.triangles import mesh_of
from roofwright.geometry.cloud import Cloud
from roofwright.geometry.distance import distances
from roofwright.geometry.merge import merge_solids
from roofwright.geometry.solid import Solid
from roofwright.io.cityjson import Json
from roofwright.segment.flags import FLAGS
from roofwright.store.snapshot import Batch, Snapshot
from roofwright.survey.repeats import place_hashes
from roofwright.survey.windows import around
from roofwright.viewer import scales
from roofwright.viewer.blocks import Block
from roofwright.viewer.changes import Changes
from roofwright.viewer.frame import Frame
from roofwright.viewer.meshes import block, drawn, ground_edges

MOST_POINTS = 100_000  # of one kind; a browser without a graphics card turns slowly with more
AROUND_M = 8.0
DIFFERENT_M = 1.0  # an old point with no new one this near shows what is gone
NO_XYZ = np.empty((0, 3))


class Chosen:
    def __init__(self, snapshot: Snapshot, frame: Frame, changes: Changes) -> None:
        self._snapshot, self._frame, self._changes = snapshot, frame, changes

    def building(self, batch: Batch, lod: str | None) -> Json:
        """At the level of detail that is asked for, if it was built, and else at the highest."""
        (building,), (row,) = buildings_of(batch), batch.rows.to_pylist()
        own, local = self._snapshot.own_columns, self._frame.local
        attributes: Json = {"tile": batch.tile} | building.attributes
        flags = attributes.pop("flags", []) if "flags" in own else []
        lods = list(dict.fromkeys(shape.lod for shape in building.shapes))
        lod = lod if lod in lods else row["lod"]
        solids = [shape.solid for shape in building.shapes if shape.lod == lod]
        solid = merge_solids(solids) if solids else None
        footprint = block(self._frame.plan_m(row["geometry"]), self._frame.ground_z(batch.tile, row["ground_z"]))
        wireframe = wireframes_of(batch).get(building.id) if lod == row["lod"] else None
        points = self._own_points(batch)
        points = None if points is None else points[_some(len(points))]
        has_generated = "generated_count" in own and row["generated_count"]
        return self._common(building.id, solid or footprint, footprint, self._changes.by_id.get(building.id)) | {
            "flags": _explained(flags),
            "attributes": _texts({name: value for name, value in attributes.items() if name in own}),
            "footprint": _texts({name: value for name, value in attributes.items() if name not in own}),
            "lods": lods,
            "lod": lod,
            "edges": local(wireframe.corners[wireframe.edges]) if wireframe else [],
            "edge_kinds": wireframe.kinds if wireframe else [],
            "points": None if points is None else local(points),
            "distances": np.round(signed_distances(solid, points), 3) if solid and points is not None else [],
            "generated": local(self._snapshot.generated_points(batch.tile, building.id) if has_generated else NO_XYZ),
        }

    def block(self, each: Block) -> Json:
        attributes = {"status": each.status} | each.attributes
        rounded = {name: round(value, 3) if isinstance(value, float) else value for name, value in attributes.items()}
        shown = self._common(each.id, each.solid, block(each.plan_m, each.ground_z), each.change)
        shown["flags"] = _explained(each.flags or [])
        empty = ("footprint", "lods", "edges", "edge_kinds", "points", "distances", "generated")
        return shown | {"attributes": _texts(rounded), "lod": None} | {name: [] for name in empty}

    def surroundings(self, source: Batch | Block) -> Json:
        """The survey's other points near a building, each with its kind, and the old survey's that it lacks."""
        if isinstance(source, Block):
            plan, survey, own = source.plan_m, source.attributes.get("survey"), None
        else:
            (row,) = source.rows.select(self._snapshot.own_columns).to_pylist()
            plan, survey, own = self._frame.plan_m(row["geometry"]), row.get("survey"), self._own_points(source)
        try:
            cloud = _near(self._epoch, plan, survey)
            old = self._changes.old and _near(self._changes.old, plan)
        except RoofwrightError:  # a run or a clean-up has taken the points
            cloud = old = None
        found: Json = {"points": [], "kinds": [], "old": []}
        rise_m = np.array([0, 0, self._changes.offset_m])
        if cloud and old:
            old = old[np.isinf(KDTree(cloud.xyz).query(old.xyz + rise_m, distance_upper_bound=DIFFERENT_M)[0])]
        if cloud:
            cloud = cloud if own is None else cloud[~np.isin(place_hashes(cloud.xyz), place_hashes(own))]
            kept, kinds = _some(len(cloud)), np.full(256, len(scales.POINT_KINDS) - 1, np.uint8)
            for kind, (_, codes) in enumerate(scales.POINT_KINDS.values()):
                kinds[list(codes)] = kind
            found |= {"points": self._frame.local(cloud.xyz[kept]), "kinds": kinds[cloud.classes[kept]]}
        if old:
            found["old"] = self._frame.local(old.xyz[_some(len(old))] + rise_m)
        return found

    @cached_property
    def _epoch(self) -> Epoch:
        return Epoch(self._snapshot, self._snapshot.reference)

    def _own_points(self, batch: Batch) -> np.ndarray | None:
        building_id, count = (batch.rows[name][0].as_py() for name in ("building_id", "point_count"))
        return self._snapshot.points(batch.tile, building_id) if count else NO_XYZ

    def _common(self, name: str, shape: Solid | None, footprint: Solid | None, change: Json | None) -> Json:
        local, (vertices, triangles, edges, starts) = self._frame.local, drawn([[shape]] if shape else [])
        mesh = {"vertices": local(vertices), "triangles": triangles.ravel(), "edges": edges.ravel(), "starts": starts}
        corners = np.vstack([vertices, footprint.vertices if footprint else NO_XYZ])
        return {
            "id": name,
            "change": change,
            "box": shape and local(np.array([corners.min(axis=0), corners.max(axis=0)])),
            "mesh": shape and mesh,
            "outline": footprint and local(ground_edges(footprint)),
        }


def signed_distances(solid: Solid, points: np.ndarray) -> np.ndarray:
    """From (n, 3) points to the nearest face, negative inside: where an odd number of faces lie over a point."""
    origin = solid.vertices[0]
    mesh = mesh_of([replace(solid, vertices=solid.vertices - origin)])
    corners = mesh.solid.vertices[mesh.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    corners, normals = (each[np.abs(normals[:, 2]) > 1e-9] for each in (corners, normals))
    local = points - origin + (1.3e-6, 0.7e-6, 0)  # so that no point lies under the edge between two triangles
    triangle, point = shapely.STRtree(shapely.points(local[:, :2])).query(shapely.polygons(corners), "intersects")
    is_over = ((corners[triangle, 0] - local[point]) * normals[triangle]).sum(axis=1) * normals[triangle, 2] > 0
    is_inside = np.bincount(point[is_over], minlength=len(points)) % 2 == 1
    return np.where(is_inside, -1, 1) * distances(solid, points)


def _near(epoch: Epoch, plan_m: shapely.Geometry | None, survey: str | None = None) -> Cloud | None:
    if not plan_m:
        return None
    window = around([plan_m.bounds], AROUND_M)
    cloud, reach = epoch.read(window, epoch.surveys_in(window, survey)), plan_m.buffer(AROUND_M)
    shapely.prepare(reach)
    return cloud[shapely.contains_xy(reach, *cloud.xyz[:, :2].T)]


def _explained(flags: list[str]) -> list[tuple[str, str, str]]:
    return [(name, *FLAGS.get(name, ("", ""))) for name in flags]


def _some(count: int) -> slice:
    return slice(None, None, count // MOST_POINTS + 1)


def _texts(attributes: Mapping[str, object]) -> list[tuple[str, str]]:
    """As text, since a browser's numbers would drop the last digits of a long one."""
    return [(name, as_text(value)) for name, value in attributes.items() if value is not None]
