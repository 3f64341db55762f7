"""Reading 3D Tiles as the standard prescribes."""

import json

import numpy as np
import pyproj
import trimesh

from tests.support import odd_town as odd


def leaves(tile):
    """On the way down, it checks what the standard asks of a tree."""
    if "content" in tile:
        yield tile
    outer = np.array(tile["boundingVolume"]["region"])
    for child in tile.get("children", []):
        assert child["geometricError"] < tile["geometricError"]
        assert ((child["boundingVolume"]["region"] - outer) * (1, 1, -1, -1, 1, -1) >= 0).all()
        yield from leaves(child)


def properties(document, views):
    """The table of attributes by name, read as EXT_structural_metadata prescribes."""
    extension = document["extensions"]["EXT_structural_metadata"]
    (table,), columns = extension["propertyTables"], {}
    for identifier, stored in table["properties"].items():
        declared, content = (
            extension["schema"]["classes"][table["class"]]["properties"][identifier],
            views[stored["values"]],
        )
        if declared["type"] == "STRING":
            offsets = np.frombuffer(views[stored["stringOffsets"]], "<u4")
            values = [content[offsets[row] : offsets[row + 1]].decode() for row in range(table["count"])]
        else:
            values = np.frombuffer(content, "<f8").tolist()
        columns[declared["name"]] = [None if value == declared["noData"] else value for value in values]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def read_tileset(folder):
    """Each building's attributes, and its triangles as longitude, latitude and height."""
    tileset = json.loads((folder / "tileset.json").read_text())
    assert (tileset["asset"]["version"], tileset["root"]["refine"]) == ("1.1", "ADD")
    geographic, attributes, triangles = pyproj.Transformer.from_crs(4978, 4979, always_xy=True), {}, {}
    for leaf in leaves(tileset["root"]):
        document, views = odd.read_glb(folder / leaf["content"]["uri"])
        trimesh.exchange.gltf.validate(document)
        rows, region = properties(document, views), np.array(leaf["boundingVolume"]["region"])
        attributes |= {row["building_id"]: row for row in rows}
        scene = trimesh.load_scene(folder / leaf["content"]["uri"], process=False)
        for transform, name in map(scene.graph.get, scene.graph.nodes_geometry):
            mesh = scene.geometry[name]
            assert (np.sum(mesh.vertex_normals[mesh.faces[:, 0]] * mesh.face_normals, axis=1) > 0.999).all()
            x, z, minus_y = trimesh.transform_points(mesh.vertices, transform).T
            points = np.column_stack(geographic.transform(x, -minus_y, z))
            inside = np.column_stack([np.radians(points[:, :2]), points[:, 2]])
            assert ((inside >= region[[0, 1, 4]]) & (inside <= region[[2, 3, 5]])).all()
            for face in mesh.faces:
                (feature,) = set(mesh.vertex_attributes["_FEATURE_ID_0"][face].ravel())
                triangles.setdefault(rows[int(feature)]["building_id"], []).append(points[face])
    return attributes, triangles
