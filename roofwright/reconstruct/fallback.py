"""Stepping down through a method's attempts at one part, until each level of detail has a valid solid."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from roofwright.reconstruct.settings import LODS
from roofwright.reconstruct.shell import Shell, UnbuildableError


@dataclass(frozen=True)
class Attempt:
    """One way to build one level of detail. `build` raises UnbuildableError, with the reason, if it cannot."""

    method: str
    lod: str
    build: Callable[[], Shell]


@dataclass(frozen=True, eq=False)
class BuiltPart:
    """`shells` holds each level asked for that could be built, and a lower one in place of any that could not."""

    shells: dict[str, Shell]
    method: str  # of the first attempt that succeeded
    reason: str | None  # the first failure of each method


def step_down(attempts: Iterable[Attempt], lods: Iterable[str]) -> BuiltPart:
    """Try the attempts in order, from the most detailed. Raises the last error if not even the plainest is valid."""
    shells: dict[str, Shell] = {}
    reasons: dict[str, str] = {}
    methods, missing = [], set(lods)
    problem = UnbuildableError("the method made no attempt")
    for attempt in attempts:
        served = {lod for lod in missing if LODS.index(attempt.lod) <= LODS.index(lod)}
        if not served:
            continue
        try:
            shells[attempt.lod] = attempt.build()
        except UnbuildableError as error:
            problem = error
            reasons.setdefault(attempt.method, str(error))
            continue
        methods.append(attempt.method)
        if not (missing := missing - served):
            return BuiltPart(shells, methods[0], "; ".join(reasons.values()) or None)
    raise problem
