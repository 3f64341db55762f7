"""Imported by the process that workers are forked from, so that each starts with everything loaded."""

import gc
from contextlib import suppress
from importlib import import_module

from roofwright.engine.memory import load_arrow

load_arrow()
for name in ("distributed", "roofwright.stages.exports", "roofwright.stages.height_maps"):
    import_module(name)

# An error here would end the fork server without a word. The first worker meets it again, and reports it.
with suppress(Exception):
    import_module("roofwright.engine.kernels").load_kernels()

# Garbage collection of these modules would cost time, and make each worker copy memory pages that they share.
gc.freeze()
