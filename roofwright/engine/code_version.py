"""The version of the code that a stage runs, found by following its imports.

The walk goes from definition to definition, so a stage depends on the functions that it reaches and not on their
neighbours in a file. It stops at other stages, whose output is already among a stage's inputs, and at the engine, which
decides when work is done but not what comes of it.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import orjson

from roofwright.engine import definitions as parser
from roofwright.engine.definitions import ON_IMPORT, PACKAGE_NAME, Definition, definitions
from roofwright.errors import RoofwrightError
from roofwright.files import fingerprint, write_json
from roofwright.paths import PACKAGE, WORKSPACE

ENGINE, STAGES = f"{PACKAGE_NAME}.engine.", f"{PACKAGE_NAME}.stages."
# Weights are left out: a stage records the model that it used, and a new one has rules of its own.
DATA_SUFFIXES = (".sql", ".css", ".html", ".js")

_DATA_COMMENT = re.compile(rb"/\*.*?\*/|^[ \t]*-- [^\n]*", re.DOTALL | re.MULTILINE)


@cache
def code_version(code: type | Callable[..., Any]) -> str:
    """A hash of a class or function of this package, and of all that it uses."""
    owners = code.__mro__ if isinstance(code, type) else [code]
    return _installed().version(*(f"{each.__module__}.{each.__name__}" for each in owners))


@cache
def _installed() -> Source:
    return Source(PACKAGE, WORKSPACE)


class Source:
    """The package's source. Parsing it takes about a second, so the result is kept beside Python's bytecode."""

    def __init__(self, package: Path, workspace: Path) -> None:
        self._workspace = workspace
        self._files = {
            ".".join((PACKAGE_NAME, *path.relative_to(package).with_suffix("").parts)).removesuffix(".__init__"): path
            for path in package.rglob("*.py")
        }
        self._cache_file = package / "__pycache__" / f"definitions.{_checksum(Path(parser.__file__).read_bytes())}.json"
        self._cached: dict[str, tuple[str, dict[str, Definition]]] = {}
        with suppress(OSError, ValueError):
            self._cached = orjson.loads(self._cache_file.read_bytes())
        self._checked: set[str] = set()
        self._has_parsed = False

    def version(self, *roots: str) -> str:
        return fingerprint(sorted(self.reached(*roots).items()))[:12]

    def reached(self, *roots: str) -> dict[str, str]:
        """The digest of each definition and data file that these dotted names use, directly or not."""
        digests: dict[str, str] = {}
        waiting, seen = list(roots), set(roots)
        while waiting:
            for module, name in self._resolve(waiting.pop()):
                key, definition = f"{module}.{name}", self._definitions(module)[name]
                is_other_stage = definition["is_stage"] and key.startswith(STAGES) and key not in roots
                if key in digests or is_other_stage:
                    continue
                digests[key] = definition["digest"]
                for path in self._data_files(module, definition):
                    digests[f"{key}/{path.name}"] = _checksum(
                        b" ".join(_DATA_COMMENT.sub(b"", path.read_bytes()).split())
                    )
                waiting += set(definition["uses"]) - seen
                seen.update(definition["uses"])
        self._save()
        return digests

    def _resolve(self, dotted: str) -> Iterator[tuple[str, str]]:
        """The definitions that a dotted name may mean. A module that is used as a whole means all of its own."""
        if "*" in dotted:
            pattern = re.compile(re.escape(dotted).replace(r"\*", r"[\w.]+"))
            for module in filter(pattern.fullmatch, self._files):
                yield from self._resolve(module)
            return
        module, name = dotted, None
        while module and module not in self._files:
            module, _, name = module.rpartition(".")
        # The package's top holds only the public API, which no stage uses. "roofwright.json" is the name of a file.
        if "." in module and not f"{module}.".startswith(ENGINE):
            own = self._definitions(module)
            names = [name, ON_IMPORT] if name in own else [ON_IMPORT, "__getattr__"] if name else own
            yield from ((module, each) for each in names if each in own)

    def _definitions(self, module: str) -> dict[str, Definition]:
        if module not in self._checked:
            path = self._files[module]
            checksum = _checksum(source := path.read_bytes())
            if module not in self._cached or self._cached[module][0] != checksum:
                package = module if path.stem == "__init__" else module.rpartition(".")[0]
                self._cached[module], self._has_parsed = (checksum, definitions(source, module, package)), True
            self._checked.add(module)
        return self._cached[module][1]

    def _data_files(self, module: str, definition: Definition) -> list[Path]:
        """Those that it names, beside its module or in the workspace, and those in a folder that it names."""
        named = [home / path for path in definition["paths"] for home in (self._files[module].parent, self._workspace)]
        inside = [path for folder in named if folder.is_dir() for path in folder.iterdir()]
        return [path for path in named + inside if path.suffix in DATA_SUFFIXES and path.is_file()]

    def _save(self) -> None:
        if self._has_parsed:
            with suppress(OSError, RoofwrightError):  # an installation that is read-only parses at each start
                write_json(self._cache_file, self._cached)
        self._has_parsed = False


def _checksum(content: bytes) -> str:
    return f"{zlib.crc32(content):08x}{len(content):x}"
