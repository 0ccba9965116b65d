"""YAML and JSON files: settings that people type, and results that we stored."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import yaml

from clipper_ros import limits
from clipper_ros.errors import InputError
from clipper_ros.io.files import PathLike, reading
from clipper_ros.io.text import read_document

# YAML 1.1 takes 1e-3 for text, and the frame names `no`, `010` and `1_2` for False, 8 and 12.
_SCALARS = {
    "null": r"~|null|",
    "bool": r"true|false",
    "int": r"[-+]?(0|[1-9][0-9]{0,99})",
    "float": r"[-+]?([0-9]+[.,][0-9]*|\.[0-9]+|[0-9]+(?=e))(e[-+]?[0-9]+)?|[-+]?\.inf|\.nan",
}


class _Loader(yaml.SafeLoader):
    """Reads scalars as people mean them, and refuses a key that is given twice."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.Node, deep: bool = False) -> dict[Any, Any]:
        if not isinstance(node, yaml.MappingNode):
            raise InputError(f"line {node.start_mark.line + 1}: expected `name: value`")
        mapping: dict[Any, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {line}: expected `name: value`")
            if key.value in mapping:
                raise InputError(f"line {line}: {key.value!r} is given twice; keep one")
            mapping[key.value] = self.construct_object(value, deep=deep)
        return mapping

    def construct_decimal(self, node: yaml.ScalarNode) -> float:
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", node.value):
            raise InputError(
                f"line {node.start_mark.line + 1}: {node.value} is ambiguous; write it with a "
                "decimal point, or with no thousands mark"
            )
        node.value = node.value.replace(",", ".")
        return self.construct_yaml_float(node)


class _Dumper(yaml.SafeDumper):
    """Quotes whatever text `_Loader` or any other YAML reader would take for something else."""


for _tag, _pattern in _SCALARS.items():
    for _side in (_Loader, _Dumper):
        _side.add_implicit_resolver(
            f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$", re.I), None
        )
_Loader.add_constructor("tag:yaml.org,2002:float", _Loader.construct_decimal)


def read_yaml(path: PathLike) -> dict[str, Any]:
    """Return the mapping in a YAML or JSON file. Its keys are always text."""
    with reading(path) as stream:
        return parse_yaml(read_document(stream, limits.MAX_DOCUMENT_BYTES))


def parse_yaml(text: str) -> dict[str, Any]:
    """Return the mapping in `text`, which may have tabs and decimal commas."""
    text = text.replace("\u00a0", " ")
    # YAML forbids tabs. They are taken at each usual width, and must mean one thing at all.
    readings, faults = [], []
    for spaced in dict.fromkeys(text.expandtabs(width) for width in (2, 4, 8)):
        try:
            readings.append(_load(spaced))
        except InputError as fault:
            faults.append(fault)
    if not readings:
        raise faults[0]
    first, *others = readings
    if any(yaml.safe_dump(other) != yaml.safe_dump(first) for other in others):
        raise InputError("its meaning depends on the width of a tab; use spaces")
    return first


def _load(text: str) -> dict[str, Any]:
    try:
        document = yaml.load(text, _Loader)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(
            f"{where}this is not valid YAML ({error.problem}); check the indentation, and start "
            "titles with #"
        ) from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError) as error:
        # The last four come from values that do not fit their tag, and from endless nesting.
        raise InputError(f"this is not valid YAML ({error!s:.200})") from None
    if not isinstance(document, dict):
        raise InputError("it holds no settings; give lines of `name: value`")
    return document


def to_yaml(document: Mapping[str, Any], *, title: str = "") -> str:
    """Return `document` below `title` as a comment. It may hold NumPy values."""
    comment = "".join(f"# {line}\n" for line in title.splitlines())
    body = yaml.dump(
        _plain(document), None, _Dumper, sort_keys=False, default_flow_style=None, width=100
    )
    return comment + body


def to_json(document: Mapping[str, Any]) -> str:
    """Return strict JSON with a line for each key. NaN and infinity become null."""
    items = _plain(document).items()
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in items)
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_version(document: Mapping[str, Any], version: int) -> None:
    """Refuse a stored file in any format but `version`."""
    if (found := document.get("format_version")) not in (version, str(version)):
        raise InputError(
            f"its format_version is {found!r:.40} and this clipper_ros reads {version}; "
            "update clipper_ros, or write the file again"
        )
