"""What a cell's code says, read from its syntax tree without running it."""

import ast
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any


def _parse(source: str) -> ast.Module:
    """The tree of a cell, which may hold IPython's magics."""
    try:
        return ast.parse(source)
    except SyntaxError:
        from IPython.core.inputtransformer2 import TransformerManager

        manager = TransformerManager()  # type: ignore[no-untyped-call]
        return ast.parse(manager.transform_cell(source))


def assignments(source: str) -> dict[str, Any]:
    """The names that a cell assigns, with their values; `...` for any that is not a literal."""
    values: dict[str, Any] = {}
    for statement in _parse(source).body:
        match statement:
            case ast.Assign(targets, value):
                for target in targets:
                    values.update(_bindings(target, value))
            case ast.AnnAssign(target, _, ast.expr() as value):
                values.update(_bindings(target, value))
    return values


def _bindings(target: ast.expr, value: ast.expr) -> Iterator[tuple[str, object]]:
    """Those of `a = 1`, or of `a, b = 1, 2`."""
    if isinstance(target, ast.Name):
        yield target.id, _literal(value)
    elif isinstance(target, ast.Tuple):
        for name, item in zip_longest(target.elts, getattr(value, "elts", [])):
            if isinstance(name, ast.Name):
                yield name.id, _literal(item)


def _literal(node: ast.expr | None) -> object:
    try:
        return ... if node is None else ast.literal_eval(node)
    except (ValueError, TypeError):
        return ...


def page_calls(source: str) -> list[ast.Call]:
    """Where a cell makes a `Page`."""
    try:
        tree = _parse(source)
    except SyntaxError:
        return []  # Running the cell will report that.
    calls = []
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name("Page") | ast.Attribute(_, "Page")):
                calls.append(node)
    return calls


def page_name(sources: list[str]) -> str | None:
    """The name that some cells give to their `Page`, if they spell one out."""
    for source in sources:
        for call in page_calls(source):
            match call.args:
                case [ast.Constant(str(name)), *_]:
                    return name
    return None
