"""3D Tiles 1.1: a GLB for each batch of buildings, under a tree of regions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from roofwright.export.buildings import Building
from roofwright.export.globe import Globe
from roofwright.export.gltf import writing_glb, y_up
from roofwright.export.job import Export
from roofwright.export.property_table import numeric_columns, property_table
from roofwright.export.triangles import mesh_of, slot_faces
from roofwright.geometry.areas import area_vectors
from roofwright.io.cityjson import Json, dumps

# What is lost by not drawing buildings. With a client's usual tolerance, they appear from some 6 km away.
ERROR_M = 100.0
CHILDREN = 4
# Added around each region, for the rounding of vertices: 6 mm as an angle, and 1 cm of height.
MARGIN = np.array([1e-9, 1e-9, 0.01])


def write(path: Path, export: Export) -> None:
    middle_m = np.reshape(export.solids_extent_m, (2, 3)).mean(axis=0, keepdims=True)
    globe = Globe(export.reference, middle_m, export.options.height_offset_m)
    globe.geographic(middle_m)  # which refuses a city that is not on the globe at all
    (path / "content").mkdir(parents=True)
    leaves: list[Json] = []
    numeric = numeric_columns(export.selection.snapshot)
    for batch in export.batches():
        buildings = export.buildings_of(batch)
        if not batch.has_solids:  # what is not drawn cannot be picked, and so has no row in the table of attributes
            lost = {each.id for each in buildings if not each.shapes or not globe.holds(each.solid.vertices)}
            export.left_out.extend(lost)
            buildings = [each for each in buildings if each.id not in lost]
        if buildings:
            uri = f"content/{len(leaves)}.glb"
            region = _write_content(path / uri, buildings, numeric, globe)
            leaves.append({"boundingVolume": {"region": region}, "geometricError": 0.0, "content": {"uri": uri}})
    root = _tree(leaves) | {"refine": "ADD"}
    asset = {"version": "1.1", "extras": {"generator": "Roofwright", "source_crs": export.reference.name}}
    tileset = {"asset": asset, "geometricError": 2 * root["geometricError"], "root": root}
    (path / "tileset.json").write_bytes(dumps(tileset))


def _write_content(path: Path, buildings: Sequence[Building], numeric: Mapping[str, bool], globe: Globe) -> list[float]:
    """Returns its region: west, south, east and north in radians, then the lowest and highest height."""
    mesh = mesh_of([building.solid for building in buildings])
    geographic = globe.geographic(mesh.solid.vertices)
    geocentric = globe.geocentric(geographic)
    centre = geocentric.mean(axis=0).round()
    placed = replace(mesh.solid, vertices=y_up(geocentric - centre))
    normals, faces = area_vectors(placed), slot_faces(placed)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    owners = np.repeat(np.arange(len(buildings)), np.diff(mesh.face_starts))
    with writing_glb(path) as gltf:
        primitives = []
        for kind in np.unique(mesh.surfaces).tolist():
            # Globes light only what has normals, so each face has vertices of its own.
            slots, indices = np.unique(mesh.slots[mesh.surfaces == kind], return_inverse=True)
            attributes = {
                "POSITION": gltf.add_accessor(placed.vertices[placed.indices[slots]].astype(np.float32), bounded=True),
                "NORMAL": gltf.add_accessor(normals[faces[slots]].astype(np.float32)),
                "_FEATURE_ID_0": gltf.add_accessor(owners[faces[slots]].astype(np.float32)),
            }
            features = {"featureIds": [{"featureCount": len(buildings), "attribute": 0, "propertyTable": 0}]}
            primitive = {"attributes": attributes, "indices": gltf.add_accessor(indices.ravel().astype(np.uint32))}
            primitives.append(primitive | {"material": kind, "extensions": {"EXT_mesh_features": features}})
        node = {"mesh": gltf.add("meshes", {"primitives": primitives}), "translation": y_up(centre).tolist()}
        gltf.add("scenes", {"nodes": [gltf.add("nodes", node)]})
        gltf.document["extensionsUsed"] = ["EXT_mesh_features", "EXT_structural_metadata"]
        gltf.document["extensions"] = {"EXT_structural_metadata": property_table(gltf, buildings, numeric)}
    points = np.column_stack([np.radians(geographic[:, :2]), geographic[:, 2]])
    (west, south, low), (east, north, high) = points.min(axis=0) - MARGIN, points.max(axis=0) + MARGIN
    return np.array([west, south, east, north, low, high]).tolist()


def _tree(leaves: list[Json]) -> Json:
    """Groups tiles along their longer side, so that a client looks at few of them."""
    regions = np.array([leaf["boundingVolume"]["region"] for leaf in leaves])
    low, high = regions.min(axis=0), regions.max(axis=0)
    children = leaves
    if len(leaves) > CHILDREN:
        is_tall = high[3] - low[1] > (high[2] - low[0]) * np.cos(low[1])
        groups = np.array_split(np.argsort(regions[:, int(is_tall)]), min(CHILDREN, -(-len(leaves) // CHILDREN)))
        children = [_tree([leaves[index] for index in group]) for group in groups]
    return {
        "boundingVolume": {"region": np.array([*low[:2], *high[2:4], low[4], high[5]]).tolist()},
        "geometricError": max(ERROR_M, *(2 * child["geometricError"] for child in children)),
        "children": children,
    }
