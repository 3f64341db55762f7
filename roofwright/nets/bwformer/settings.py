"""The shape of the network. It is stored with weights, so fields may be added, with defaults, but never changed."""

from __future__ import annotations

from dataclasses import dataclass

# The heat map has one cell for this many pixels each way. Offsets give back what that loses, and more.
CELL_PX = 2
# Of the waves that tell the encoder where a cell is.
CELL_OCTAVES = 4


@dataclass(frozen=True)
class NetworkSettings:
    """Level 0 is the stem's map, at half the size of the height map. Each stage adds a level, half as large again."""

    size_px: int
    stem_width: int
    stage_widths: tuple[int, ...]
    stage_blocks: tuple[int, ...]
    bottleneck: bool
    pyramid_widths: tuple[int, ...]  # of the finest levels, which convolutions fill in; the encoder takes the rest
    dilations: tuple[int, ...]  # of the convolutions before the heat map
    width: int  # of tokens and queries
    value_width: int  # of the maps that deformable attention samples
    hidden_width: int
    heads: int
    points: int  # that each head samples on each level
    encoder_layers: int
    decoder_layers: int
    decoder_levels: tuple[int, ...]
    plan_corners: int  # N: the most peaks taken from the heat map
    training_plan_corners: int  # the same while training, where the fullest roof sets the cost of its whole batch
    heights: int = 2  # H: the corners that may share a place in plan
    edges_per_corner: int = 3  # the pairs that reach the edge decoder
    edge_points: int = 5  # M: the places along an edge that it attends to
    midpoint_only: bool = False  # the paper's ablation: an edge sees the maps at its middle and nowhere else
    edge_threshold: float = 0.4  # the confidence from which an edge is drawn
