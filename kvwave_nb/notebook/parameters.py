"""The notebooks' parameters: how each is read, and files that hold them."""

import codecs
import json
import re
from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import yaml

from .. import paper
from ..model import inputs


def _folder(name: str, value: Any) -> str:
    if not isinstance(value, str | int | PathLike):
        raise inputs.bad(name, value, "give the name of a folder")
    return str(value) if isinstance(value, int) else fspath(value)


#: A name means the same in every notebook.
READERS: dict[str, inputs.Reader] = {
    **paper.READERS,
    **dict.fromkeys(["t_max", "max_frequency", "drive_frequency"], inputs.positive),
    **dict.fromkeys(["tolerance", "fraction"], inputs.fraction),
    **dict.fromkeys(["levels", "map_points"], partial(inputs.count, least=2)),
    "exponents": partial(inputs.several, read=inputs.non_negative),
    "output_dir": inputs.optional(_folder),
}


def read(values: Mapping[str, Any]) -> dict[str, Any]:
    """The known parameters among `values`, checked and in clean form."""
    return {name: READERS[name](name, value) for name, value in values.items() if name in READERS}


def read_file(path: str | PathLike[str]) -> dict[str, Any]:
    """The names and raw values in a YAML or JSON file."""
    label = f"parameter file {fspath(path)}"
    try:
        text = _decode(Path(path).read_bytes())
    except UnicodeError:
        raise ValueError(f"{label} is not UTF-8 or UTF-16 text: save it as UTF-8") from None
    try:
        if Path(path).suffix.lower() == ".json":
            values = json.loads(text, object_pairs_hook=_unique)
        else:
            values = _plain(yaml.compose(text.replace("\t", " "), yaml.BaseLoader))
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        comma = "; write a point for a decimal comma" if re.search(r":\s*-?\d+,\d", text) else ""
        raise ValueError(f"{label}: {' '.join(str(error).split())}{comma}") from None
    if not isinstance(values, dict):
        raise ValueError(f"{label} must hold lines such as 'delta: 0.5'")
    return values


def _decode(raw: bytes) -> str:
    """UTF-8, -16 or -32, by the byte-order mark or by where the zero bytes fall."""
    text = codecs.decode(raw, json.detect_encoding(raw))
    return text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")


def _plain(node: yaml.Node | None) -> Any:
    """YAML with every scalar left as text, since YAML's own guesses misread 1e4 and 010."""
    if isinstance(node, yaml.MappingNode):
        return _unique((str(key.value), _plain(value)) for key, value in node.value)
    if isinstance(node, yaml.SequenceNode):
        if not all(isinstance(item, yaml.ScalarNode) for item in node.value):
            raise ValueError("a list may hold only numbers")
        return [item.value for item in node.value]
    return node and node.value


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if name.strip().isdigit():
            raise ValueError(f"{name} is not a name")
        if name.strip() in values:
            raise ValueError(f"{name} is given twice; keep one")
        values[name.strip()] = value
    return values
