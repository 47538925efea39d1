"""Arithmetic formulas such as ``"4/L^2 * x * (L - x)"``, interpreted node by node, never run."""

import ast
import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, reduce

import numpy as np

from .._support.types import Array
from .notation import to_python

#: Characters, and nested operations. They allow any formula that is typed, and bound the recursion.
MAX_LENGTH = 2000
MAX_DEPTH = 100
#: A literal this large is infinite. A whole number can be too large for float() to take.
_OVERFLOW = 1e308

_CONSTANTS = {"pi": np.pi, "e": np.e}
_UNARY = "sin cos tan sinh cosh tanh arcsin arccos arctan exp log log10 sqrt abs sign floor ceil"
#: name -> (function, number of arguments)
_FUNCTIONS: dict[str, tuple[Callable[..., Array], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("min", "minimum"), (np.minimum, 2)),
    **dict.fromkeys(("max", "maximum"), (np.maximum, 2)),
    **dict.fromkeys(("pow", "power"), (np.power, 2)),
    "ln": (np.log, 1),
    "log2": (np.log2, 1),
    "sech": (lambda a: 1 / np.cosh(a), 1),
    "erf": (np.vectorize(math.erf, otypes=[float]), 1),
    "mod": (np.mod, 2),
    "heaviside": (lambda a, *at_zero: np.heaviside(a, at_zero[0] if at_zero else 0.5), 1),
    "clip": (np.clip, 3),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Invert: np.logical_not,
    ast.Not: np.logical_not,
}


class UnknownName(ValueError):
    """A formula names something that has no value there."""

    def __init__(self, name: str, known: Iterable[str]) -> None:
        super().__init__(f"{name!r} is unknown; the names are {', '.join(sorted(known))}")
        self.name = name


def variables_of(formula: str | ast.expr) -> set[str]:
    """The names in a formula that are neither functions nor constants."""
    tree = parse(formula) if isinstance(formula, str) else formula
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    return names - set(_FUNCTIONS) - set(_CONSTANTS)


def calculate(formula: str | ast.expr, variables: Mapping[str, float | Array]) -> float | Array:
    """The value of a formula, or of a node. A comparison gives 1 or 0, and an undefined nan."""
    tree = parse(formula) if isinstance(formula, str) else formula
    with np.errstate(all="ignore"):
        return _value(tree, {**_CONSTANTS, **variables}, depth=0)


@lru_cache(maxsize=256)
def parse(text: str) -> ast.expr:
    """The tree of a formula."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the limit is {MAX_LENGTH} characters; use a Python function")
    source = to_python(text, _FUNCTIONS)
    try:
        return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        comma = ", and decimals with a point, not a decimal comma" if "," in text else ""
        raise ValueError(f"close every bracket, write each operator, as in 2*x{comma}") from None


def _value(node: ast.expr, names: Mapping[str, float | Array], depth: int) -> float | Array:
    if depth > MAX_DEPTH:
        raise ValueError(f"the limit is {MAX_DEPTH} nested operations; use a Python function")

    def of(child: ast.expr) -> Array:
        return np.asarray(_value(child, names, depth + 1), dtype=float)

    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value) if value < _OVERFLOW else np.inf
        case ast.Name(id=name) if name in names:
            return names[name]
        case ast.Name(id=name):
            raise UnknownName(name, names)
        case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](of(node.operand))
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](of(node.left), of(node.right))
        case ast.BoolOp(op=op):
            if not all(map(_is_test, node.values)):
                raise ValueError(
                    "&, |, and, or can join only comparisons; to scale a box, put it in "
                    "brackets, as in 5 * ((x > 1) & (x < 2))"
                )
            return reduce(_OPERATORS[type(op)], map(of, node.values))
        case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
            terms = [of(term) for term in (node.left, *node.comparators)]
            tests = (_OPERATORS[type(op)](terms[i], terms[i + 1]) for i, op in enumerate(ops))
            return reduce(np.logical_and, tests)
        case ast.IfExp():
            return np.where(of(node.test), of(node.body), of(node.orelse))
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return _function(name, len(node.args))(*map(of, node.args))
        case ast.Tuple():
            raise ValueError("write decimals with a point, not a decimal comma")
    raise ValueError("only arithmetic, comparisons and plain functions like sin(x) are allowed")


def _is_test(node: ast.expr) -> bool:
    """Whether a node stands for true or false, so that `and` and `or` lose nothing of it."""
    match node:
        case ast.BinOp(op=ast.Mult() | ast.Add()):
            return _is_test(node.left) and _is_test(node.right)
        case ast.BinOp(left=ast.Constant(value=1), op=ast.Sub()):
            return _is_test(node.right)
        case ast.UnaryOp(op=op):
            return isinstance(op, ast.Not | ast.Invert)
    return isinstance(node, ast.Compare | ast.BoolOp)


def _function(name: str, arguments: int) -> Callable[..., Array]:
    if name not in _FUNCTIONS:
        choices = difflib.get_close_matches(name.lower(), _FUNCTIONS, n=1) or list(_FUNCTIONS)
        raise ValueError(f"{name!r} is not a function; try {', '.join(choices)}")
    function, expected = _FUNCTIONS[name]
    if arguments != expected and (name, arguments) != ("heaviside", 2):
        comma = " (a decimal comma?)" if arguments > expected else ""
        raise ValueError(f"{name} takes {expected} argument(s), not {arguments}{comma}")
    return function
