"""Steps without weights that take PyTorch's tensors and NumPy's arrays alike, so that both runtimes share them."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

Array: TypeAlias = Any


def namespace(array: Array) -> Any:
    """The module `numpy` or `torch`. Most of their functions have the same names and arguments."""
    return np if isinstance(array, np.ndarray) else sys.modules["torch"]


def constant(numbers: Any, like: Array, dtype: Any = None) -> Array:
    """On the device of another array, and by default of its type."""
    return namespace(like).asarray(numbers, dtype=like.dtype if dtype is None else dtype, device=like.device)


def detached(array: Array) -> Array:
    return array if isinstance(array, np.ndarray) else array.detach()


def sigmoid(logits: Array) -> Array:
    return special.expit(logits) if isinstance(logits, np.ndarray) else logits.sigmoid()


def softmax(logits: Array) -> Array:
    return special.softmax(logits, axis=-1) if isinstance(logits, np.ndarray) else logits.softmax(dim=-1)


def top(values: Array, count: int) -> tuple[Array, Array]:
    """The largest along the last axis, largest first, and their indices."""
    if not isinstance(values, np.ndarray):
        return values.topk(count)
    order = np.argsort(-values, kind="stable")[..., :count]
    return np.take_along_axis(values, order, axis=-1), order


def take(rows: Array, indices: Array) -> Array:
    """(b, n, ...) rows at (b, ...) indices, each batch member from its own."""
    starts = namespace(rows).arange(len(rows), device=rows.device).reshape(-1, *[1] * (indices.ndim - 1))
    flat, indices = rows.reshape(len(rows) * rows.shape[1], *rows.shape[2:]), indices + starts * rows.shape[1]
    if isinstance(rows, np.ndarray):
        return flat.take(indices, axis=0)
    return flat.index_select(0, indices.flatten()).unflatten(0, indices.shape)


def sinusoids(values: Array, octaves: int) -> Array:
    """(..., k) as (..., 2 × k × octaves). The slowest wave is 2 long."""
    xp = namespace(values)
    rates = math.pi * 2.0 ** xp.arange(octaves, dtype=xp.float32, device=values.device)
    angles = (values[..., None] * rates).reshape(*values.shape[:-1], values.shape[-1] * octaves)
    return xp.concat([xp.sin(angles), xp.cos(angles)], axis=-1)


def cell_places(sides: Sequence[int]) -> np.ndarray:
    """(1, n, 3) x, y and level of the cells of some square maps, row by row. All three run from 0 to 1."""
    cells = []
    for level, side in enumerate(sides):
        y, x = (np.indices((side, side)).reshape(2, -1) + 0.5) / side
        cells.append(np.column_stack([x, y, np.full_like(x, level / len(sides))]))
    return np.concatenate(cells, dtype=np.float32)[None]


def attention_mask(real: Array, related: Sequence[Array], heads: int) -> Array:
    """(b, heads, n, n) to add to attention scores. No query hears padding, which is where (b, n) `real` is false.

    Each (b, n, n) relation has a head that hears only related queries. The other heads hear all.
    """
    xp = namespace(real)
    itself = xp.eye(real.shape[1], dtype=xp.bool, device=real.device)
    anyone = real[:, None] | itself
    allowed = [(relation & anyone) | itself for relation in related[:heads]] + [anyone] * (heads - len(related))
    return xp.where(xp.stack(allowed, axis=1), 0.0, -math.inf)
