"""Train, evaluate, promote. Each stage finds the one before it in the registry, and returns what there is to report."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import torch
from tqdm import tqdm

from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint
from roofwright.nets import BWFORMER, COMPLETION, DIFFUSION, PBWR, PRESETS, SEGMENTATION
from roofwright.nets.devices import choose_device, place
from roofwright.nets.registry.models import find_model
from roofwright.nets.registry.plan import Plan
from roofwright.nets.registry.versions import KEY, Registry, open_registry
from roofwright.nets.weights import Weights, read_preset, settings_of, weights_of
from roofwright.training import bwformer, completion, diffusion, loop, pbwr, segmentation
from roofwright.training.job import TrainingJob
from roofwright.training.settings import TrainingSettings

if TYPE_CHECKING:
    from mlflow.entities.model_registry import ModelVersion

# From weights, which have no tensors if the network is new, and samples to train on and to validate on.
TASKS: dict[str, Callable[[Weights, TrainingSettings, Iterable[Any], Iterable[Any]], loop.Task]] = {
    BWFORMER: bwformer.make_task,
    PBWR: pbwr.make_task,
    COMPLETION: completion.make_task,
    DIFFUSION: diffusion.make_task,
    SEGMENTATION: segmentation.make_task,
}
# Trained weights take this share of a preset's learning rate, so as not to lose what they know.
FINE_TUNING_SHARE = 0.5
# A smaller gain is rounding, and no reason to change every result.
LEAST_GAIN = 0.001
MOST_VALIDATION_SAMPLES = 300

Summary = dict[str, Any]


def check_plan(plan: Plan, network: str) -> None:
    """Refuse what can be refused before anything is written."""
    choose_device(plan.device)
    if plan.start:
        find_model(plan.start, network)
    if plan.mlflow:
        with open_registry(plan.mlflow, network) as registry:
            registry.champion()


def train_model(job: TrainingJob) -> Summary:
    data, device = job.data, choose_device(job.plan.device)
    key = job.plan.key(data.fingerprint)
    next(data.split("test"))  # refuses now, and not after the training, data that nothing can be judged on
    with open_registry(job.place, job.folder.network) as registry:
        start, origin = _start(job.plan, registry)
        checkpoint = job.folder.checkpoint(fingerprint(key, origin))
        settings = _training_settings(job.plan, start)
        torch.manual_seed(settings.seed)
        validation = islice(data.split("validation"), MOST_VALIDATION_SAMPLES)
        task = TASKS[start.network](start, settings, data.split("train"), validation)
        if job.key != key:
            raise RoofwrightError(f"The data in {job.folder.root} changed while it was being read. Train again.")
        notes: Summary = {"preset": _preset(start), "started_from": origin, "data_fingerprint": data.fingerprint}
        notes |= asdict(settings)
        run = registry.start_run(key, task.settings() | notes | data.counts, resume=checkpoint.exists())
        try:
            with tqdm(total=settings.steps, unit=" steps", leave=False, disable=None if job.progress else True) as bar:

                def report(step: int, figures: dict[str, float]) -> None:
                    registry.log(run, step, figures)
                    bar.update(step - bar.n)
                    if (score := figures.get("validation/score")) is not None:
                        bar.set_postfix(score=score)
                        registry.client.log_image(run, task.picture(), f"predictions/step-{step:07}.png")

                progress = loop.train(task, settings, device, checkpoint, report)
        except BaseException as error:
            registry.client.set_terminated(run, "FAILED" if isinstance(error, Exception) else "KILLED")
            raise
        notes |= {"steps": progress.step, "minutes": round(progress.seconds / 60, 2), "device": device.type}
        version = registry.register(run, key, Weights(task.name, task.settings(), task.network.state_dict(), notes))
    checkpoint.unlink()
    return {"version": int(version.version), "mlflow_run": run} | notes


def evaluate_model(job: TrainingJob) -> Summary:
    """Score the new version and the champion, both now, on the same samples."""
    samples, held_out = job.data.held_out()
    summary: Summary = {"held_out_samples": len(samples), "held_out_fingerprint": held_out}
    with open_registry(job.place, job.folder.network) as registry:
        newest, champion = _newest(job, registry), registry.ensure_champion()
        for role, version in (("new", newest), ("champion", champion)):
            weights = registry.weights(version)
            task = TASKS[weights.network](weights, _training_settings(job.plan, weights), [], samples)
            place(task.network, choose_device(job.plan.device))
            figures = task.validate()
            registry.log(str(version.run_id), 0, {f"held_out/{name}": value for name, value in figures.items()})
            registry.tag(version, _score_tag(held_out), figures["score"])
            summary |= {f"{role}_version": int(version.version)} | {f"{role}_{k}": v for k, v in figures.items()}
    return summary


def promote_model(job: TrainingJob) -> Summary:
    tag = _score_tag(job.data.held_out()[1])
    with open_registry(job.place, job.folder.network) as registry:
        newest, champion = _newest(job, registry), registry.ensure_champion()
        if tag not in newest.tags or tag not in champion.tags:
            raise RoofwrightError(
                f"Versions {newest.version} and {champion.version} have not both been scored on the held-out samples. "
                "Materialise the evaluation first."
            )
        if better := float(newest.tags[tag]) >= float(champion.tags[tag]) + LEAST_GAIN:
            registry.promote(newest, champion)
    job.folder.write_plan(job.plan, finished=newest.tags[KEY])
    return {"promoted": better, "champion": int((newest if better else champion).version)}


def _start(plan: Plan, registry: Registry) -> tuple[Weights, str]:
    champion = registry.ensure_champion()
    if plan.preset:
        settings = read_preset(registry.network, plan.preset)["network"]
        return Weights(registry.network, settings, {}, {"preset": plan.preset}), "nothing"
    if plan.start:
        model = find_model(plan.start, registry.network)
        return weights_of(model.content, model.origin, registry.network), model.origin
    return registry.weights(champion), f"version {champion.version}"


def _preset(weights: Weights) -> str:
    return weights.notes.get("preset", PRESETS[0])


def _training_settings(plan: Plan, start: Weights) -> TrainingSettings:
    settings = settings_of(TrainingSettings, read_preset(start.network, _preset(start))["training"])
    if start.tensors:
        settings = replace(settings, learning_rate=FINE_TUNING_SHARE * settings.learning_rate)
    asked = {name: getattr(plan, name) for name in ("steps", "minutes", "batch_size", "learning_rate", "seed")}
    return replace(settings, **{name: value for name, value in asked.items() if value is not None})


def _newest(job: TrainingJob, registry: Registry) -> ModelVersion:
    key = job.key
    for version in registry.versions():
        if version.tags.get(KEY) == key:
            return version
    raise RoofwrightError("No version was trained on this data with these settings. Train one first.")


def _score_tag(held_out_fingerprint: str) -> str:
    return f"score_on_{held_out_fingerprint}"
