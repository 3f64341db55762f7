"""Rotations in plan. Points are rows, so `points @ rotation(angle)` turns them anticlockwise."""

from __future__ import annotations

import math

import numpy as np


def rotation(angle_rad: float) -> np.ndarray:
    """(2, 2). Its rows are the x and y axes after the turn."""
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return np.array([[cos, sin], [-sin, cos]])


def rotation_about_z(angle_rad: float) -> np.ndarray:
    """(3, 3). Heights stay as they are."""
    matrix = np.eye(3)
    matrix[:2, :2] = rotation(angle_rad)
    return matrix
