"""Buildings simple enough to work out on paper, and the files that hold them."""

import json

import numpy as np

from roofwright.geometry.faces import flatten
from roofwright.geometry.mesh import solid_mesh
from roofwright.simulate.assemble import assemble
from roofwright.simulate.blocks import Design, rectangle, roof_planes

SLOPE = [(0.0, 1.0)]
FLAT, GABLE, HIP = [[]] * 4, [SLOPE, [], SLOPE, []], [SLOPE] * 4


def design(*blocks, overhang_m=0.0):
    """Each block is a box in plan, an eave level, and a profile for each edge from the south one on."""
    drawn = Design(overhang_m)
    for box, eave_z, profiles in blocks:
        drawn.add(rectangle(*box), roof_planes(rectangle(*box), eave_z, profiles), profiles)
    return drawn


def house(profiles=GABLE, box=(0, 0, 10, 6), eave_z=3, overhang_m=0.0):
    return assemble(design((box, eave_z, profiles), overhang_m=overhang_m))


def volume_m3(solid):
    flat = flatten(solid)
    return float((flat.areas * (flat.frames[:, 2] * (flat.frames[:, 3] - solid.vertices[0])).sum(axis=1)).sum() / 3)


def triangulated_obj(solid):
    """Every triangle has its own three vertices."""
    corners = solid_mesh(solid).triangles.reshape(-1, 3)
    rows = [f"v {x:.4f} {y:.4f} {z:.4f}" for x, y, z in corners]
    return "\n".join(rows + [f"f {index + 1} {index + 2} {index + 3}" for index in range(0, len(corners), 3)]) + "\n"


def cityjson(solids, crs=None):
    document = {
        "type": "CityJSON",
        "version": "2.0",
        "transform": {"scale": [0.001] * 3, "translate": [85_000, 446_000, 10]},
        "metadata": {"referenceSystem": crs} if crs else {},
        "CityObjects": {},
        "vertices": [],
    }
    for name, solid in solids.items():
        first = len(document["vertices"])
        faces = [[[index + first for index in ring] for ring in face] for face in solid.faces]
        geometry = {"type": "Solid", "lod": "2.2", "boundaries": [faces]}
        document["CityObjects"][name] = {"type": "Building", "geometry": [geometry]}
        document["vertices"] += np.round(solid.vertices * 1000).astype(int).tolist()
    return document


def written(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return path
