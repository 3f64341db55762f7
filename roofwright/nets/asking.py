"""Asking a method's network about buildings. A city, `wireframe`, the leaderboard and Python all ask in this way."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from roofwright import nets
from roofwright.geometry.cloud import BuildingCloud
from roofwright.geometry.sketch import Sketched
from roofwright.reconstruct.methods import SKETCHERS, why_asked
from roofwright.reconstruct.settings import LONE


def ask_network(
    method: str, network: Callable[[], Any] | None, clouds: Sequence[BuildingCloud], is_lone: bool = False
) -> list[Sketched | None]:
    """A sketch for each building that needs one. Calling `network` loads it, which is done only if some do."""
    reasons = [why_asked(method, cloud, is_lone) if network else None for cloud in clouds]
    if not network or not any(reasons):
        return [None] * len(clouds)
    sketch = partial(nets.predictor(SKETCHERS[method]).sketch, network())
    asked = (cloud for cloud, why in zip(clouds, reasons, strict=True) if why)
    if LONE in reasons:
        from roofwright.nets.mirrors import mirrored_sketches

        # The sketch has a vote on a lone roof's edges, so it must show the parts that were generated too.
        sketches = mirrored_sketches(sketch, (np.vstack([cloud.points, cloud.generated]) for cloud in asked))
    else:
        sketches = sketch(cloud.points for cloud in asked)
    return [Sketched(next(sketches), why) if why else None for why in reasons]
