"""How a notebook's parameters are read: by their name if the collection knows it, else by type."""

import re
from collections.abc import Container, Mapping
from contextlib import suppress
from functools import partial
from os import PathLike, fspath
from typing import Any

from .. import paper
from ..model import fields, formula, inputs
from .parameter_files import Quoted, parse_collection
from .parameter_files import read_file as read_file


def _folder(name: str, value: Any) -> str:
    if not isinstance(value, str | int | PathLike):
        raise inputs.bad(name, value, "give the name of a folder")
    return str(value) if isinstance(value, int) else fspath(value)


#: A name means the same in every notebook of the collection.
READERS: dict[str, inputs.Reader] = {
    **paper.READERS,
    **dict.fromkeys(["t_max", "max_frequency", "drive_frequency"], inputs.positive),
    **dict.fromkeys(["tolerance", "fraction"], inputs.fraction),
    **dict.fromkeys(["levels", "map_points"], partial(inputs.count, least=2)),
    "exponents": partial(inputs.several, read=inputs.non_negative),
    "output_dir": inputs.optional(_folder),
}
_FLAGS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)


def read(values: Mapping[str, Any]) -> dict[str, Any]:
    """The known parameters among `values`, checked and in clean form."""
    return {name: READERS[name](name, value) for name, value in values.items() if name in READERS}


def clean(
    values: Mapping[str, Any], defaults: Mapping[str, Any], checked: Container[str]
) -> dict[str, Any]:
    """All of a notebook's parameters. Those that differ from their defaults may have come as text.

    Only the `checked` names must mean what they mean in the collection.
    """
    result = {}
    for name, value in values.items():
        default = defaults.get(name, value)
        if name in checked:
            result[name] = READERS[name](name, value)
            continue
        result[name] = value if value is default else _like(name, value, default)
        if name in READERS and not isinstance(result[name], int):
            with suppress(ValueError):
                result[name] = READERS[name](name, result[name])
    return result


def _like(name: str, value: Any, default: Any) -> Any:
    """A value with the type that its user meant, to which the default is the best guide."""
    if isinstance(value, str):
        value = _from_text(name, value, default)
    if isinstance(value, dict):
        guide = default if isinstance(default, dict) else {}
        return {k: _like(f"{name}[{k!r}]", v, guide.get(k)) for k, v in value.items()}
    if isinstance(default, list | tuple) and isinstance(value, int | float):
        value = [value]
    if isinstance(value, list | tuple):
        guides = list(default) if isinstance(default, list | tuple) and default else [None]
        items = [
            _like(f"{name}[{i}]", v, guides[min(i, len(guides) - 1)]) for i, v in enumerate(value)
        ]
        return tuple(items) if isinstance(default, tuple) else items
    if isinstance(default, bool):
        if value not in (0, 1, None):
            raise inputs.bad(name, value, "give true or false")
        return None if value is None else bool(value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        if isinstance(default, str):
            return str(value)
        if value != value or (
            isinstance(default, int) and abs(value) < 1e18 and value == round(value)
        ):
            return round(inputs.number(name, value)) if isinstance(value, float) else value
        return float(value) if isinstance(default, float) else value
    return value


def _from_text(name: str, value: str, default: Any) -> Any:
    text, listed = inputs.tidy(value), isinstance(default, list | tuple | dict)
    worded = isinstance(default, str)
    if isinstance(value, Quoted) and (worded or default is None or default is ...):
        return str(value)
    if text in ("None", "null", "~") or (not worded and text.lower() in ("none", "null")):
        return None
    if not text and default is None:
        return None
    if worded:
        return str(value)
    if text.lower() in _FLAGS:
        return _FLAGS[text.lower()]
    if listed or re.fullmatch(r"\[.*\]|\{.*\}|\([^()]*,[^()]*\)", text, re.S):
        if not (listed and all(isinstance(item, int) for item in default)):
            inputs.check_commas(name, text)
        return parse_collection(name, text)
    numeric = isinstance(default, int | float) and not isinstance(default, bool)
    if re.fullmatch(r"[-+]?\d+", text) and (numeric or not re.match(r"0\d", text)):
        return int(text)
    if not numeric:
        with suppress(ValueError):
            return text if re.match(r"0\d", text) else inputs.number(name, text)
        return str(value)
    if not re.search("[,;]", text) or re.search("[a-z]\\(", text):
        with suppress(ValueError):  # A formula may stand wherever a number does.
            result = fields.read(name, text, "xyt")
            return text if formula.variables_of(text) else result
    return inputs.number(name, text)
