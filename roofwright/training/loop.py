"""The training loop of every network: seeded, resumable, and bounded by steps and by time."""

from __future__ import annotations

import ctypes
import math
import platform
import time
from collections import Counter, deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import Any, Protocol

import torch
from PIL import Image
from torch import Tensor, nn

from roofwright.errors import RoofwrightError
from roofwright.nets.batches import is_out_of_memory
from roofwright.nets.devices import mixed_precision, place
from roofwright.nets.weights import Weights, read_weights, write_weights
from roofwright.training.optimisers import make_optimisers
from roofwright.training.settings import TrainingSettings

CURVE_STEPS = 50  # a point on the loss curves is the mean of this many
BATCHES_AHEAD, GPU_LOADERS = 4, 4
LARGEST_GRADIENT = 2.0
# For this last part of a run batch norms use their running statistics, so that the network ends as it will be used.
SETTLED_SHARE = 0.12
OPTIMISER_PREFIX = "optimiser."

Report = Callable[[int, dict[str, float]], None]


class Task(Protocol):
    """One network and its data."""

    name: str

    @property
    def network(self) -> nn.Module: ...

    def settings(self) -> dict[str, Any]:
        """What it takes to build the network again."""

    def batch(self, step: int) -> Any:
        """The same for the same step, whichever thread asks and whenever."""

    def losses(self, batch: Any, step: int, device: torch.device) -> dict[str, Tensor]:
        """Named parts, whose sum is minimised."""

    def validate(self) -> dict[str, float]:
        """Figures on unseen samples, with the network in evaluation mode. The higher `score` is, the better."""

    def picture(self) -> Image.Image:
        """What the network makes of a few of those samples."""


@dataclass
class Progress:
    step: int = 0
    seconds: float = 0.0

    def share(self, settings: TrainingSettings) -> float:
        return max(self.step / settings.steps, self.seconds / (60 * (settings.minutes or math.inf)))


def train(task: Task, settings: TrainingSettings, device: torch.device, checkpoint: Path, report: Report) -> Progress:
    """Train the task's network in place, going on from the checkpoint if there is one."""
    _keep_freed_memory()
    network = place(task.network, device)
    optimisers = make_optimisers(network, settings)
    progress = _resume(checkpoint, task, optimisers) if checkpoint.exists() else Progress()
    task.batch(progress.step)  # compiles what it must, before the clock starts
    sums: Counter[str] = Counter()
    with closing(_batches(task, progress.step, GPU_LOADERS if device.type != "cpu" else 1)) as batches:
        while progress.share(settings) < 1:
            started, started_cpu = time.monotonic(), time.process_time()
            batch = next(batches)
            waited_s = time.monotonic() - started
            rate = learning_rate(settings, progress)
            _set_mode(network, settled=progress.share(settings) > 1 - SETTLED_SHARE)
            figures = _step(task, batch, progress.step, optimisers, rate, device)
            # A machine that sleeps, or gives its cores to others, does not use the budget up.
            spent_s = min(time.monotonic() - started, time.process_time() - started_cpu)
            progress.step, progress.seconds = progress.step + 1, progress.seconds + spent_s
            sums.update(figures | {"learning_rate": rate, "step_s": spent_s, "waiting_s": waited_s, "steps": 1})
            last = progress.share(settings) >= 1
            if last or progress.step % CURVE_STEPS == 0:
                steps = sums.pop("steps")
                report(progress.step, {name: total / steps for name, total in sums.items()})
                sums.clear()
            if last or progress.step % settings.checkpoint_steps == 0:
                _save(checkpoint, task, optimisers, progress)
            if last or progress.step % settings.validation_steps == 0:
                network.eval()
                report(progress.step, {f"validation/{name}": value for name, value in task.validate().items()})
    network.eval()
    return progress


def learning_rate(settings: TrainingSettings, progress: Progress) -> float:
    """Up, level, then down in a straight line. A run can be lengthened for nothing while the rate is level."""
    rising, falling = (
        (progress.step + 1) / settings.warm_up_steps,
        (1 - progress.share(settings)) / settings.decay_share,
    )
    return settings.learning_rate * min(rising, 1, falling)


def _keep_freed_memory() -> None:
    """glibc hands large blocks back to the system, and faulting them in again takes a sixth of a step on a CPU."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 1 << 30)
        ctypes.CDLL(None).mallopt(mmap_threshold, 1 << 25)


def _set_mode(network: nn.Module, settled: bool) -> None:
    for module in network.modules():
        module.training = not (settled and isinstance(module, nn.BatchNorm1d | nn.BatchNorm2d))


def _step(
    task: Task, batch: Any, step: int, optimisers: list[torch.optim.Optimizer], rate: float, device: torch.device
) -> dict[str, float]:
    network = task.network
    try:
        with mixed_precision(device):
            parts = task.losses(batch, step, device)
        loss = torch.stack(list(parts.values())).sum()
        loss.backward()
    except (RuntimeError, MemoryError) as error:
        if is_out_of_memory(error):
            raise RoofwrightError("A batch does not fit in the device's memory. Give a smaller --batch-size.") from None
        raise
    if not torch.isfinite(
        nn.utils.clip_grad_norm_(network.parameters(), LARGEST_GRADIENT, foreach=device.type != "mps")
    ):
        raise RoofwrightError(f"Training diverged at step {step + 1}. Check the labels, or try another --seed.")
    for optimiser in optimisers:
        for group in optimiser.param_groups:
            group["lr"] = rate
        optimiser.step()
        optimiser.zero_grad()
    return {"loss": loss.item()} | {f"loss/{name}": part.item() for name, part in parts.items()}


def _batches(task: Task, first_step: int, threads: int) -> Generator[Any]:
    """Made ahead by threads, which suffice because the work is in compiled code."""
    with ThreadPoolExecutor(threads, "batches") as pool:
        ahead: deque[Future] = deque()
        for step in count(first_step):
            ahead.append(pool.submit(task.batch, step))
            if len(ahead) > BATCHES_AHEAD:
                yield ahead.popleft().result()


def _save(path: Path, task: Task, optimisers: list[torch.optim.Optimizer], progress: Progress) -> None:
    tensors = dict(task.network.state_dict())
    for number, optimiser in enumerate(optimisers):
        for index, state in optimiser.state_dict()["state"].items():
            tensors |= {f"{OPTIMISER_PREFIX}{number}.{index}.{name}": value for name, value in state.items()}
    write_weights(path, Weights(task.name, task.settings(), tensors, asdict(progress)))


def _resume(path: Path, task: Task, optimisers: list[torch.optim.Optimizer]) -> Progress:
    saved = read_weights(path, task.name)
    states = [optimiser.state_dict() for optimiser in optimisers]
    for key in [key for key in saved.tensors if key.startswith(OPTIMISER_PREFIX)]:
        _, number, index, name = key.split(".")
        value, optimiser = saved.tensors.pop(key), optimisers[int(number)]
        parameter = [each for group in optimiser.param_groups for each in group["params"]][int(index)]
        # Fused optimisers walk memory in order, so a moment must be laid out as its parameter is.
        value = torch.empty_like(parameter).copy_(value) if value.dim() else value
        states[int(number)]["state"].setdefault(int(index), {})[name] = value
    task.network.load_state_dict(saved.tensors)
    for optimiser, state in zip(optimisers, states, strict=True):
        optimiser.load_state_dict(state)
    return Progress(**saved.notes)
