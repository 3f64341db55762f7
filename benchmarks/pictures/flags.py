"""A picture of each flag: a survey that earns it, beside what a run builds from that survey.

The scenes are made up, so that each shows one fault alone. A scene that no longer gets its flag stops the script.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import laspy
import numpy as np
import shapely
from PIL import Image

from benchmarks.pictures.cities import Cities, cloud, query, solids
from benchmarks.pictures.drawing import Pictures, View, sheet
from roofwright.geometry.cloud import BUILDING, GROUND
from roofwright.geometry.solid import Solid
from roofwright.segment import flags
from tests.support import town

Box = tuple[float, float, float, float]

SIZE_M, SPACING_M, APART_M = (24, 20), 0.3, 100
HOUSE = (6, 6, 18, 14)
GROUND_COLOUR, BUILDING_COLOUR, SECOND_COLOUR = (190, 185, 165), (200, 85, 55), (90, 60, 160)
FOOTPRINT_COLOUR = (20, 90, 220)


@dataclass(frozen=True)
class Scene:
    """Points in metres from the scene's corner. `second` is another survey of the same place."""

    xyz: np.ndarray
    classes: np.ndarray
    footprint: Box | None = HOUSE
    second: Scene | None = None

    def within(self, box: Box) -> np.ndarray:
        return ((self.xyz[:, :2] > box[:2]) & (self.xyz[:, :2] < box[2:])).all(axis=1)

    def without(self, lost: np.ndarray) -> Scene:
        return replace(self, xyz=self.xyz[~lost], classes=self.classes[~lost])

    def with_building_points(self, xyz: np.ndarray) -> Scene:
        return replace(self, xyz=np.vstack([self.xyz, xyz]), classes=np.append(self.classes, [BUILDING] * len(xyz)))


def house(box: Box = HOUSE, eave_m: float = 4, slope: float = 0.8, seed: int = 0) -> Scene:
    random = np.random.default_rng(seed)
    xy = np.mgrid[0 : SIZE_M[0] : SPACING_M, 0 : SIZE_M[1] : SPACING_M].reshape(2, -1).T
    xy = xy + random.uniform(0, 0.8 * SPACING_M, xy.shape)
    inside = ((xy > box[:2]) & (xy < box[2:])).all(axis=1)
    roof = eave_m + slope * np.minimum(xy[:, 1] - box[1], box[3] - xy[:, 1])
    z = np.where(inside, roof, 0) + random.normal(0, 0.02, len(xy))
    return Scene(np.column_stack([xy, z]), np.where(inside, BUILDING, GROUND))


def ground_inside() -> Scene:
    return house((11, 6, 18, 14))


def mostly_unseen() -> Scene:
    return (scene := house()).without(scene.within((6, 6, 12, 14)))


def cut_by_survey_edge() -> Scene:
    return (scene := house()).without(scene.xyz[:, 0] < 9)


def poor_fit() -> Scene:
    """A lattice mast, which is too open to be built."""
    random = np.random.default_rng(0)
    return house().with_building_points(random.uniform((11.4, 9.4, 7.2), (12.6, 10.6, 15), (150, 3)))


def vegetation() -> Scene:
    random = np.random.default_rng(0)
    crown = random.normal(size=(1200, 3))
    crown *= random.uniform(0.5, 1, (len(crown), 1)) / np.linalg.norm(crown, axis=1, keepdims=True)
    return house().with_building_points(crown * (4, 4, 2.5) + (17, 9, 7.5))


def transparent() -> Scene:
    floor = house(seed=1, eave_m=0, slope=0)
    return replace(floor, classes=np.full(len(floor.xyz), GROUND)).with_building_points(
        (scene := house()).xyz[scene.classes == BUILDING]
    )


def uncertain_floor() -> Scene:
    return (scene := house()).without(scene.classes == GROUND)


def footprint_offset() -> Scene:
    return replace(house(), footprint=(5, 4.6, 17, 12.6))


def surveys_disagree() -> Scene:
    return replace(house(), second=house(eave_m=10, slope=0, seed=1))


def no_footprint() -> Scene:
    return replace(house(), footprint=None)


SCENES: dict[str, Callable[[], Scene]] = {
    flags.GROUND_INSIDE: ground_inside,
    flags.MOSTLY_UNSEEN: mostly_unseen,
    flags.CUT_BY_SURVEY_EDGE: cut_by_survey_edge,
    flags.POOR_FIT: poor_fit,
    flags.VEGETATION: vegetation,
    flags.TRANSPARENT: transparent,
    flags.UNCERTAIN_FLOOR: uncertain_floor,
    flags.FOOTPRINT_OFFSET: footprint_offset,
    flags.SURVEYS_DISAGREE: surveys_disagree,
    flags.NO_FOOTPRINT: no_footprint,
}


def draw(cities: Cities) -> Pictures:
    scenes = {flag: make() for flag, make in SCENES.items()}
    corners = {flag: town.ORIGIN + np.array([APART_M * index, 0, 0]) for index, flag in enumerate(scenes)}
    folder = _write_survey(cities.work / "flag-tiles", scenes, corners)
    options = ("--footprints", folder / "footprints.gpkg", "--build-unmapped", "--method", "planes")
    city = cities.built("flags", folder, *options)
    for flag, scene in scenes.items():
        if not (found := solids(city, "? IN flags AND (building_id = ? OR ?)", flag, flag, not scene.footprint)):
            raise SystemExit(f"The scene for {flag} no longer gets that flag.")
        built = [replace(each, vertices=each.vertices - corners[flag]) for each in found]
        yield f"flag-{flag}", _picture(scene, built)
    yield f"flag-{flags.UNCERTAIN_BUILDING}", _doubtful(cities)


def _write_survey(folder: Path, scenes: dict[str, Scene], corners: dict[str, np.ndarray]) -> Path:
    for flag, scene in scenes.items():
        for number, survey in enumerate(filter(None, (scene, scene.second))):
            town.write_las(folder / f"{flag}_{number}.laz", survey.xyz + corners[flag], survey.classes)
    boxes = {
        flag: np.add(each.footprint, np.tile(corners[flag][:2], 2)) for flag, each in scenes.items() if each.footprint
    }
    town.write_footprints(folder / "footprints.gpkg", [shapely.box(*box) for box in boxes.values()], id=list(boxes))
    return folder


def _picture(scene: Scene, built: list[Solid]) -> Image.Image:
    shown = (2, 2, SIZE_M[0] - 2, SIZE_M[1] - 2)
    scene = scene.without(~scene.within(shown))
    extent, roof = np.vstack([scene.xyz, _ring(shown), *(each.vertices for each in built)]), scene.classes == BUILDING
    survey, result = View(extent).points(scene.xyz[~roof], [GROUND_COLOUR], 1), View(extent, built)
    legend = {"ground class": GROUND_COLOUR, "building class": BUILDING_COLOUR}
    if scene.footprint:
        survey.line(_ring(scene.footprint), FOOTPRINT_COLOUR)
        result.hidden_line(_ring(scene.footprint), FOOTPRINT_COLOUR)
        legend["footprint"] = FOOTPRINT_COLOUR
    survey.points(scene.xyz[roof], _shaded(BUILDING_COLOUR, scene.xyz[roof]), 1)
    if scene.second:
        survey.points(scene.second.xyz[scene.second.classes == BUILDING], [SECOND_COLOUR], 1)
        legend["second survey"] = SECOND_COLOUR
    return sheet({"The survey": survey, "The result": result}, 2, legend)


def _ring(box: Box) -> np.ndarray:
    return shapely.get_coordinates(shapely.force_3d(shapely.box(*box)), include_z=True)


def _doubtful(cities: Cities) -> Image.Image:
    """Only the network raises this doubt, so it takes a real survey."""
    city = cities.st_barth
    largest = "SELECT building_id FROM buildings WHERE ? IN flags AND lod NOT NULL ORDER BY volume_m3 DESC LIMIT 1"
    (name,) = query(city, largest, flags.UNCERTAIN_BUILDING)["building_id"].to_pylist()
    found, built = cloud(city, name), solids(city, "building_id = ?", name)
    xyz = np.vstack([laspy.read(path).xyz for path in (cities.data / "tiles" / "fr-stbarth").glob("*.laz")])
    xyz = xyz[shapely.contains_xy(found.outline.buffer(6).envelope, xyz[:, :2])]
    extent = np.vstack([xyz, *(each.vertices for each in built)])
    survey = View(extent).points(xyz, _shaded(GROUND_COLOUR, xyz), 0.8).points(found.points, [BUILDING_COLOUR], 1)
    legend = {"taken for a building": BUILDING_COLOUR, "other points": GROUND_COLOUR}
    return sheet({"The survey": survey, "The result": View(extent, built)}, 2, legend)


def _shaded(colour: tuple[int, ...], xyz: np.ndarray) -> np.ndarray:
    """Darker with height, so that a cloud shows its shape."""
    return np.interp(xyz[:, 2:], (xyz[:, 2].min(), xyz[:, 2].max()), (1.1, 0.6)) * colour
