"""Imported by the process that workers are forked from, so that each starts with everything loaded."""

import gc
from contextlib import suppress

import distributed  # noqa: F401

import roofwright.stages.exports
import roofwright.stages.height_maps  # noqa: F401
from roofwright.engine.kernels import load_kernels

# Where pandas is installed, as MLflow has it, PyArrow would load it in each worker at the first table.
with suppress(ImportError):
    import pandas  # noqa: F401

# An error here would end the fork server without a word. The first worker meets it again, and reports it.
with suppress(Exception):
    load_kernels()

# Garbage collection of these modules would cost time, and make each worker copy memory pages that they share.
gc.freeze()
