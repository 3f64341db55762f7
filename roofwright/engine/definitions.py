"""A module's source as its top-level definitions, each with a digest and a list of what it uses."""

from __future__ import annotations

import ast
import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator
from importlib.util import resolve_name
from typing import TypedDict

# Statements that define no name run whenever their module is imported. They are filed under this one.
ON_IMPORT = "<import>"
PACKAGE_NAME = __name__.partition(".")[0]

_MODULE_NAME = re.compile(rf"{PACKAGE_NAME}(\.\w+)+(:\w+)?")
_FILE_NAME = re.compile(r"[\w-]+\.\w+")


class Definition(TypedDict):
    digest: str  # of its syntax, so without comments, docstrings and layout
    uses: list[str]  # dotted names within the package; a * stands for a part that is known only at run time
    paths: list[str]  # literal paths, which may name data files
    is_stage: bool


def definitions(source: bytes, module: str, package: str) -> dict[str, Definition]:
    """The functions, classes, constants and imported names of `module`, which lies in `package`."""
    statements: dict[str, list[ast.stmt]] = defaultdict(list)
    for statement in _top_level(ast.parse(source).body):
        for name in _defined(statement) or [ON_IMPORT]:
            statements[name].append(statement)
    found = {}
    for name, own in statements.items():
        nodes = [node for statement in own for node in ast.walk(statement)]
        for node in nodes:
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
                node.body = [each for each in node.body if not _is_docstring(each)] or [ast.Pass()]
        scope = {each: f"{module}.{each}" for each in statements}
        found[name] = Definition(
            digest=hashlib.sha256("\n".join(map(ast.unparse, own)).encode()).hexdigest()[:16],
            uses=sorted({use for use in _uses(nodes, scope, module, package) if use.startswith(PACKAGE_NAME)}),
            paths=sorted(set(_paths(nodes))),
            is_stage=any(map(_is_stage, own)),
        )
    for first, *_ in statements.values():
        if isinstance(first, ast.Import | ast.ImportFrom):
            _follow_import(found, _imported(first, package), module)
    return found


def _follow_import(found: dict[str, Definition], imported: dict[str, str], module: str) -> None:
    """Rewrite uses of an imported name as uses of its target, so that `nets.require` is not all of `nets`."""
    for name, target in imported.items():
        if not target.startswith(PACKAGE_NAME):
            continue
        local = f"{module}.{name}"
        for definition in found.values():
            definition["uses"] = [
                target + use.removeprefix(local) if f"{use}.".startswith(f"{local}.") else use
                for use in definition["uses"]
            ]
        found[name]["uses"].append(target)


def _top_level(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """With one name in each import, so that adding a name to an import does not change the others."""
    for statement in body:
        if isinstance(statement, ast.Import):
            yield from (ast.Import([alias]) for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            yield from (ast.ImportFrom(statement.module, [alias], statement.level) for alias in statement.names)
        elif isinstance(statement, ast.If) and ast.unparse(statement.test).endswith("TYPE_CHECKING"):
            yield from _top_level(statement.body + statement.orelse)
        elif not _is_docstring(statement):
            yield statement


def _defined(statement: ast.stmt) -> list[str]:
    if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        return [statement.name]
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return [alias.asname or alias.name.partition(".")[0] for alias in statement.names]
    if isinstance(statement, ast.Assign | ast.AnnAssign | ast.AugAssign):
        names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
        return list(dict.fromkeys(node.id for node in names if isinstance(node.ctx, ast.Store)))
    return []


def _imported(statement: ast.Import | ast.ImportFrom, package: str) -> dict[str, str]:
    """Each name that the statement binds, and the dotted name that it stands for."""
    if isinstance(statement, ast.Import):
        bound = zip(_defined(statement), statement.names, strict=True)
        return {name: alias.name if alias.asname else name for name, alias in bound}
    home = resolve_name("." * statement.level + (statement.module or ""), package)
    return {alias.asname or alias.name: f"{home}.{alias.name}" for alias in statement.names}


def _uses(nodes: list[ast.AST], scope: dict[str, str], module: str, package: str) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom) and hasattr(node, "lineno"):  # not one of `_top_level`'s
            imported = _imported(node, package)
            scope |= imported
            if isinstance(node, ast.ImportFrom):
                yield from imported.values()
    qualifiers = {id(node.value) for node in nodes if isinstance(node, ast.Attribute)}
    for node in nodes:
        if isinstance(node, ast.Name | ast.Attribute) and id(node) not in qualifiers:
            attributes = ""
            while isinstance(node, ast.Attribute):
                attributes = f".{node.attr}{attributes}"
                node = node.value
            if isinstance(node, ast.Name) and node.id in scope:
                yield scope[node.id] + attributes
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and _MODULE_NAME.fullmatch(node.value):
            yield node.value.replace(":", ".")
        elif isinstance(node, ast.Call) and node.args and ast.unparse(node.func).endswith("import_module"):
            yield _module_pattern(node.args[0], module, package)


def _module_pattern(name: ast.expr, module: str, package: str) -> str:
    """What `import_module` may be asked for: f"{__name__}.{network}.predict" gives roofwright.nets.*.predict."""
    known = {"__name__": module, "__package__": package}
    parts = name.values if isinstance(name, ast.JoinedStr) else [name]
    text = "".join(
        str(part.value) if isinstance(part, ast.Constant) else known.get(ast.unparse(getattr(part, "value", part)), "*")
        for part in parts
    )
    return package + text if text.startswith(".") else text


def _paths(nodes: list[ast.AST]) -> Iterator[str]:
    """Names such as "style.css", and the literal end of a path such as WORKSPACE / "sql" / "views"."""
    inner = {id(node.left) for node in nodes if isinstance(node, ast.BinOp)}
    for node in nodes:
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and _FILE_NAME.fullmatch(node.value):
            yield node.value
        parts: list[str] = []
        if id(node) not in inner:
            while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div) and _is_text(node.right):
                parts.insert(0, ast.literal_eval(node.right))
                node = node.left
        if parts:
            yield "/".join(parts)


def _is_stage(statement: ast.stmt) -> bool:
    """A subclass that sets `name`, as each stage does and none of their base classes."""
    return (
        isinstance(statement, ast.ClassDef)
        and bool(statement.bases)
        and any(isinstance(each, ast.Assign) and "name" in _defined(each) for each in statement.body)
    )


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and _is_text(statement.value)


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)
