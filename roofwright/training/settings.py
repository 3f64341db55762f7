"""How a network is trained. The presets in models/ give the values."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TrainingSettings:
    """Training ends after `steps` or `minutes`, whichever comes first, and the learning rate falls to meet that end."""

    optimiser: str  # "adamw", or "muon", which needs fewer steps
    learning_rate: float
    weight_decay: float
    batch_size: int
    steps: int
    minutes: float | None = None
    seed: int = 0
    warm_up_steps: int = 100
    decay_share: float = 0.6  # the last part of the run, over which the learning rate falls to nothing
    validation_steps: int = 1000  # from one validation to the next
    checkpoint_steps: int = 200
