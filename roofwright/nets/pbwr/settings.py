"""The shape of the network. It is stored with weights, so fields may be added, with defaults, but never changed."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class NetworkSettings:
    points: int  # that become tokens, by farthest-point sampling
    queries: int  # the first of those each start an edge
    neighbours: int  # that each token's embedding gathers
    local_width: int  # of the layers that look at a neighbour
    width: int
    hidden_width: int
    heads: int
    encoder_layers: int
    decoder_layers: int
    matches: int  # the queries that one true edge may train
    height_weight: float = (
        0.3  # in sampling and among neighbours. At 1, walls would take most of a drone scan's tokens.
    )
    edge_threshold: float = 0.7  # the confidence from which an edge is drawn
    suppression: float = 0.15  # E-NMS drops an edge that is less dissimilar than this to a surer one
    corner_reach: float = 0.05  # ends this near are one corner, in units of half the cloud's length
