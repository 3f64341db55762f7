"""How hot loops are compiled."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from roofwright\.([\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and let other threads run meanwhile."""
    return _compiled(function)


def leaf(function: Function) -> Function:
    """A kernel that allocates no array and that only other kernels call, never Python.

    It need not count references to the arrays it is passed, has no Python entry, and is inlined where it is called.
    """
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    # Numba renews cached code when its own file changes, but not when a kernel or a constant that it imports does.
    # It names cache files after the function, so the name is made to depend on those too.
    function.__qualname__ += f"_{_imports_checksum(Path(function.__code__.co_filename)):08x}"
    options["no_cfunc_wrapper"] = True
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    if typed := getattr(compiled, "get_call_template", None):
        # Or else it is compiled again for each constant that another kernel passes to it.
        compiled.get_call_template = lambda types, keywords: typed(tuple(map(numba.types.unliteral, types)), keywords)
    return cast(Function, compiled)


@cache
def _imports_checksum(path: Path) -> int:
    """Over the source of every module of this package that the file imports, directly or not."""
    checksum = 0
    for name in _IMPORT.findall(path.read_bytes()):
        imported = _PACKAGE.joinpath(*name.decode().split(".")).with_suffix(".py")
        if imported.is_file():
            checksum = zlib.crc32(imported.read_bytes() + _imports_checksum(imported).to_bytes(4), checksum)
    return checksum
