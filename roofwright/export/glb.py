"""GLB: a named node for each building, in metres from an origin that the file states."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from roofwright.export.buildings import Building
from roofwright.export.gltf import Gltf, writing_glb, y_up
from roofwright.export.job import Export
from roofwright.export.triangles import mesh_of
from roofwright.geometry.solid import SURFACE_NAMES


def write(path: Path, export: Export) -> None:
    origin_m, reference, nodes = np.array(export.origin_m), export.reference, []
    with writing_glb(path) as gltf:
        for buildings in map(export.buildings_of, export.batches()):
            shaped = [building for building in buildings if building.shapes]
            meshes = dict(_meshes(gltf, shaped, origin_m)) if shaped else {}
            for building in buildings:
                extras = {"building_id": building.id} | building.attributes
                nodes.append(gltf.add("nodes", {"name": building.id, **meshes.get(building.id, {}), "extras": extras}))
        place = {"origin": (origin_m / reference.units_m).tolist(), "units_m": reference.units_m}
        place |= {"crs": reference.name, "wkt": reference.wkt} if reference.wkt else {}
        gltf.add("scenes", {"nodes": nodes, "extras": place})


def _meshes(gltf: Gltf, buildings: Sequence[Building], origin_m: np.ndarray) -> Iterator[tuple[str, dict]]:
    """Each building's id, and what its node says of its mesh."""
    mesh = mesh_of([building.solid for building in buildings])
    triangles, surfaces, starts = mesh.triangles, mesh.surfaces, mesh.triangle_starts
    for index, building in enumerate(buildings):
        first, own = mesh.vertex_starts[index], slice(starts[index], starts[index + 1])
        vertices = mesh.solid.vertices[first : mesh.vertex_starts[index + 1]]
        # Vertices have 32 bits, so each building counts from a corner of its own, which has 64.
        corner = np.floor(vertices.min(axis=0))
        primitives = _primitives(gltf, vertices - corner, triangles[own] - first, surfaces[own])
        number = gltf.add("meshes", {"name": building.id, "primitives": primitives})
        yield building.id, {"mesh": number, "translation": y_up(corner - origin_m).tolist()}


def _primitives(gltf: Gltf, vertices: np.ndarray, triangles: np.ndarray, surfaces: np.ndarray) -> list[dict]:
    """One for each kind of surface. Without normals, glTF prescribes flat shading."""
    attributes = {"POSITION": gltf.add_accessor(y_up(vertices).astype(np.float32), bounded=True)}
    return [
        {"attributes": attributes, "material": kind, "indices": gltf.add_accessor(own.ravel().astype(np.uint32))}
        for kind in range(len(SURFACE_NAMES))
        if len(own := triangles[surfaces == kind])
    ]
