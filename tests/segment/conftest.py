import laspy
import numpy as np
import pyogrio.raw
import pytest
import shapely

from roofwright.geometry.cloud import BUILDING, GROUND, UNCLASSIFIED, Cloud


class Scene:
    """A small survey, built up from things whose true class and shape are known."""

    def __init__(self, size=(60, 50), density=10.0, slope=0.0, seed=0, corner=(0.0, 0.0)):
        self.random = np.random.default_rng(seed)
        self.slope, self.corner, spacing = slope, np.array(corner), density**-0.5
        xy = np.stack(np.meshgrid(*(np.arange(0, side, spacing) for side in size)), axis=-1).reshape(-1, 2)
        self.xy = xy + self.random.uniform(0, spacing, xy.shape)
        self.z = self.ground(self.xy[:, 0])
        self.classes = np.full(len(xy), GROUND, np.uint8)
        self.extra = np.empty((0, 6))  # x, y, z, class, return number, return count
        self.returns = np.ones(len(xy), np.uint8)

    def ground(self, x):
        return 10 + self.slope * x

    def under(self, outline):
        return shapely.contains_xy(outline, *self.xy.T)

    def roof(self, outline, height, code=BUILDING):
        """`height` is above the ground at the outline's middle: a number, or a function of x and y."""
        under = self.under(outline)
        self.z[under] = self.ground(outline.centroid.x) + (height(*self.xy[under].T) if callable(height) else height)
        self.classes[under] = code
        return self

    def gable(self, x0, y0, x1, y1, eaves=6.0):
        return self.roof(shapely.box(x0, y0, x1, y1), lambda x, _: eaves + 0.8 * np.minimum(x - x0, x1 - x))

    def tree(self, x, y, radius=4.0, height=11.0):
        """Half the pulses end in the crown; the others leave a first return there and go on."""
        under = np.flatnonzero(np.hypot(*(self.xy - (x, y)).T) < radius)
        rise = np.sqrt(radius**2 - np.sum((self.xy[under] - (x, y)) ** 2, axis=1))
        crown = self.ground(x) + height - radius + rise - self.random.exponential(0.8, len(under))
        stopped = self.random.random(len(under)) < 0.5
        self.add(np.column_stack([self.xy[under], crown])[~stopped], UNCLASSIFIED, count=2)
        self.returns[under[~stopped]] = 2
        self.z[under[stopped]], self.classes[under[stopped]] = crown[stopped], UNCLASSIFIED
        return self

    def add(self, xyz, code, count=1):
        self.extra = np.vstack([self.extra, np.column_stack([xyz, np.tile([code, 1, count], (len(xyz), 1))])])
        return self

    def erase(self, outline):
        kept = ~self.under(outline)
        self.xy, self.z, self.classes, self.returns = (a[kept] for a in (self.xy, self.z, self.classes, self.returns))
        return self

    def cloud(self):
        z = self.z + self.random.normal(0, 0.02, len(self.z))
        rows = np.vstack([np.column_stack([self.xy, z, self.classes, self.returns, self.returns]), self.extra])
        xyz = (rows[:, :3] + np.append(self.corner, 0)).round(2)  # as in a LAS file, which makes many ties
        return Cloud(xyz, *rows[:, 3:].T.astype(np.uint8))


@pytest.fixture(scope="session")
def scene():
    return Scene


@pytest.fixture(scope="session")
def read_site(real_data):
    def read(name):
        path = real_data / "tiles" / name
        tiles = [laspy.read(tile) for tile in (sorted(path.glob("*.la[sz]")) if path.is_dir() else [path])]
        fields = ("classification", "return_number", "number_of_returns")
        columns = (np.concatenate([np.asarray(tile[field], np.uint8) for tile in tiles]) for field in fields)
        return Cloud(np.vstack([tile.xyz for tile in tiles]), *columns)

    return read


@pytest.fixture(scope="session")
def read_footprints(real_data):
    return lambda name: shapely.from_wkb(pyogrio.raw.read(real_data / "tiles" / name, force_2d=True)[2])
