"""The main figures that steer the `planes` method, each with its reason."""

from __future__ import annotations

from typing import NamedTuple


class Thresholds(NamedTuple):
    """Penalties are in the unit of misfit: m² of roof times the cost of its distance from the points."""

    # Measured on each building.
    spacing_m: float = 0.3  # side of the square of roof that holds one point
    inlier_m: float = 0.1  # how far a point may lie from its plane

    # Planes.
    wall_normal_z: float = 0.22  # anything steeper than 77 degrees is a wall, unless it runs far in plan
    plane_gain: float = 3.5  # points a sloping plane must explain well; any three points fit some plane
    level_gain: float = 1.5  # the same for a level plane, which has one freedom and not three
    coplanar_m: float = 0.07  # planes merge if that moves neither by more than this, as roofs sag as much
    regular_m: float = 0.035  # a plane is made level, or turned to a wall, if it moves by less than this
    facing_odds: float = 2.5  # roofs so often slope square to a wall that this much more is put down to chance
    skew_points: float = 10.0  # points needed to accept a plane that slopes square to no wall

    # Lines.
    slight_spacings: float = 3.0  # a plane narrower than this many point spacings may well be dropped
    shortest_line_m: float = 0.35  # a shorter border between two planes says nothing about its direction
    line_reach_m: float = 2.5  # a line cuts this far past its evidence, to meet the lines it ends on
    same_line_m: float = 0.15  # closer steps are one wall seen twice
    oblique_share: float = 0.7  # a step that follows no wall must fit this much better than one that does

    # Labelling.
    knee_m: float = 0.15  # misfit grows with the square of distance up to here, and then in proportion
    far_m: float = 2.5  # a point farther than this from a plane is simply on something else
    clutter_weight: float = 0.6  # a point on no plane is more often a wall, a branch or an aerial than roof
    rough_share: float = 0.62  # a slope this much less smooth than the rest of the roof is taken for foliage
    smooth_share: float = 0.8  # and from here on it counts in full
    rough_weight: float = 0.25  # what the points of foliage count for
    facade_doubt: float = 2.0  # a point on a roof plane counts as this many times farther from the facade
    crease_penalty: float = 0.005  # per metre
    step_penalty: float = 0.02  # per metre
    corner_penalty: float = 0.043  # per vertex of the solid
    corner_points: float = 0.3  # and this many points' worth of roof more, so that sparse clouds are not overfitted
    finest_spacing_m: float = 0.27  # a denser survey does not make corners cheaper, or every chimney would pay its way
    wall_penalty: float = 0.02  # per m² of a step's wall, which keeps out spikes and pits
    narrow_m: float = 0.3  # a strip narrower than this is a parapet, a gutter or the neighbour's wall
    slenderness: float = 0.11  # so is one narrower than this share of the height by which it stands out
    doubtful_m: float = 0.1  # points this near the outline may be the neighbour's, as footprints are no more exact
    overshoot_m: float = 0.3  # how far a face may rise past its own highest point, or sink past its lowest

    # Corners.
    merge_m: float = 0.7  # corners this close become one, if the planes can follow
    sliver_m: float = 0.1  # edges and gaps narrower than this close at any penalty
    merge_penalty: float = 0.04  # most misfit that one merge may add
    strain_m: float = 0.3  # most that a face's corner may rise or sink, away from its points, to meet the others
    lowest_wall_m: float = 0.1  # no roof comes nearer to the ground
    refit_m: float = 0.9  # points farther than this from their face do not pull on it

    def at_detail(self, detail: float) -> Thresholds:
        """Each quarter of the range from 0 to 1 changes the penalty of complexity threefold."""
        scale = 3.0 ** (2 - 4 * detail)
        return self._replace(
            crease_penalty=self.crease_penalty * scale,
            step_penalty=self.step_penalty * scale,
            corner_penalty=self.corner_penalty * scale,
            corner_points=self.corner_points * scale,
            wall_penalty=self.wall_penalty * scale,
            merge_penalty=self.merge_penalty * scale,
        )


# A building has one point a cube of this side, at most: more adds time and no shape.
VOXEL_M = 0.2
# Bounds on the work for one building. Past them the weakest planes and lines are left out.
MAX_POINTS = 200_000
MAX_PLANES = 600
MAX_CELLS = 40_000
# Below this the planes of an ordinary house hold too few points to be found.
MIN_DENSITY_PER_M2 = 0.6
MIN_POINTS = 5
# Faces must hold this share of the points, within this distance, or they are fitted to a tree or to scaffolding.
MIN_HELD_SHARE = 0.45
HELD_M = 0.25
# With less of its plan far from every point, no face of a roof can be wholly unseen.
UNSEEN_M2 = 2.0
# Outline corners that stand out by less than this are surveying noise.
OUTLINE_TOLERANCE_M = 0.02
# LoD1.3 keeps the height jumps of about a storey or more, as the 3DBAG does.
LOD13_STEP_M = 3.0
# Flat roofs of LoD1 lie at this percentile of their points' heights, also as in the 3DBAG.
LOD1_PERCENTILE = 70
