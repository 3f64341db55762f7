"""The shape of the network. It is stored with weights, so fields may be added, with defaults, but never changed."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class NetworkSettings:
    points: int  # N: the finer of the two samplings
    widths: tuple[int, ...]  # of the combined MLP, whose last four layers are pooled
    fine_width: int  # of the layer that the fine points come from
    coarse_width: int
    critic_widths: tuple[int, ...]  # of the discriminator's layers before the pooling
    critic_head: tuple[int, ...]  # and after it
    refine_layers: int  # in which the coarse points look at the measured ones; the paper has none
    survey_cells: tuple[int, ...] = ()  # the nodes along each axis of a grid that shows the gaps; the paper has none
    refine_width: int = 64
    refine_heads: int = 2
    refine_points: int = 192  # the measured points that they attend to
    thinning: int = 8  # k: the coarser sampling has one point in so many
    coarse_points: int = 128
    offspring: int = 4  # fine points for each coarse one
    temperature: float = 16.0  # of the Gumbel-softmax; at 1, its noise alone would decide what the pooling sees
    curvature_attention: bool = True
    plane_weight: float = 0.3  # of the distance to the true plane, beside that to the true point
    adversarial_weight: float = 0.01  # the completion loss has the rest of 1
