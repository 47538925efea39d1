"""Parameters in YAML or JSON. A bare scalar stays text, since YAML misreads 1e4 and 010."""

import codecs
import json
import re
from collections.abc import Iterable
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import yaml

from ..model import inputs


class Quoted(str):
    """Text that stood in quotes."""


def read_file(path: str | PathLike[str]) -> dict[str, Any]:
    """The names and raw values in a YAML or JSON file."""
    label = f"parameter file {fspath(path)}"
    try:
        text = _decode(Path(path).read_bytes())
    except UnicodeError:
        raise ValueError(f"{label} is not UTF-8 or UTF-16 text: save it as UTF-8") from None
    try:
        if Path(path).suffix.lower() == ".json":
            values = _quoted(json.loads(text, object_pairs_hook=_unique))
        else:
            values = _plain(yaml.compose(text.replace("\t", " "), yaml.BaseLoader), set())
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        comma = "; write a point for a decimal comma" if re.search(r":\s*-?\d+,\d", text) else ""
        raise ValueError(f"{label}: {' '.join(str(error).split())}{comma}") from None
    if not isinstance(values, dict):
        raise ValueError(f"{label} must hold lines such as 'delta: 0.5'")
    # A list spaced like [0,25, 0,5] goes on as text, for the reader to ask about its commas.
    for name, items in re.findall(r"""(\w+)["']?\s*:\s*(\[[-+\d.,eE ]*\])""", text):
        if isinstance(values.get(name), list) and inputs.has_decimal_commas(items):
            values[name] = items
    return values


def _decode(raw: bytes) -> str:
    """UTF-8, -16 or -32, by the byte-order mark or by where the zero bytes fall."""
    text = codecs.decode(raw, json.detect_encoding(raw))
    return text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")


def parse_collection(name: str, text: str) -> Any:
    """A list or a dict from one line of text, with or without its brackets."""
    if not re.search(r"""['"{]""", text):
        text = text.replace("(", "[").replace(")", "]")
        if ";" in text and "," in text:
            raise inputs.bad(name, text, "write a point for a decimal comma")
        text = (
            text.replace(";", ",")
            if re.search("[,;]", text)
            else ",".join(text.strip("[] ").split())
        )
    elif text.startswith("("):
        text = text[1:-1]
    try:
        node = yaml.compose(text if text.startswith(("[", "{")) else f"[{text}]", yaml.BaseLoader)
        return _plain(node, set())
    except (yaml.YAMLError, RecursionError):
        raise inputs.bad(name, text, "give a list such as [1, 2.5]") from None


def _plain(node: yaml.Node | None, seen: set[int]) -> Any:
    if node is None or isinstance(node, yaml.ScalarNode):
        return node and (Quoted(node.value) if node.style else node.value)
    if id(node) in seen:
        raise ValueError("an alias may stand for only numbers and words, not for a list")
    seen.add(id(node))
    if isinstance(node, yaml.MappingNode):
        return _unique((str(key.value), _plain(value, seen)) for key, value in node.value)
    return [_plain(item, seen) for item in node.value]


def _quoted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _quoted(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_quoted, value))
    return Quoted(value) if isinstance(value, str) else value


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if name.strip().isdigit():
            raise ValueError(f"{name} is not a name")
        if name.strip() in values:
            raise ValueError(f"{name} is given twice; keep one")
        values[name.strip()] = value
    return values
