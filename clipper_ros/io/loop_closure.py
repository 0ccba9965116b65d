"""closures.json, written and read."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from clipper_ros import limits
from clipper_ros.arrays import as_rows, as_transform
from clipper_ros.errors import InputError
from clipper_ros.io.documents import check_version
from clipper_ros.io.files import PathLike, reading, write_text
from clipper_ros.io.text import read_document
from clipper_ros.workflows.loop_closure.closure import Closure

FORMAT_VERSION = 1

_COUNTS = ("source", "target", "source_stamp_ns", "target_stamp_ns")
_FIELDS = (*_COUNTS, "T_target_source", "covariance")


def write_closures(
    path: PathLike, closures: Sequence[Closure], unconfirmed: Sequence[Closure] = ()
) -> None:
    """Save closures atomically, one a line."""
    lists = (
        f'  "{name}": [' + ",".join(f"\n    {_to_json(each)}" for each in items) + "\n  ]"
        for name, items in {"closures": closures, "unconfirmed": unconfirmed}.items()
    )
    write_text(path, f'{{\n  "format_version": {FORMAT_VERSION},\n' + ",\n".join(lists) + "\n}\n")


def read_closures(path: PathLike) -> list[Closure]:
    """Return the confirmed closures in a closures.json. A missing covariance is NaN."""
    with reading(path) as stream:
        try:
            document = json.loads(read_document(stream, limits.MAX_DOCUMENT_BYTES))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"this is not valid JSON ({error}); write it again") from None
        if not isinstance(document, dict) or not isinstance(document.get("closures"), list):
            raise InputError("it has no list of closures; give a file of `clipper-ros loops`")
        check_version(document, FORMAT_VERSION)
        return [_from_json(each, f"closure {n}") for n, each in enumerate(document["closures"])]


def _to_json(closure: Closure) -> str:
    fields = {name: np.asarray(getattr(closure, name)).tolist() for name in _FIELDS}
    return json.dumps(fields, allow_nan=False)


def _from_json(fields: Any, name: str) -> Closure:
    if not isinstance(fields, dict) or {"source", "target", "T_target_source"} - set(fields):
        raise InputError(f"{name} must have a source, a target and a T_target_source")
    for key in _COUNTS:
        value = fields.setdefault(key, None)
        if type(value) is not int and not (value is None and key.endswith("_ns")):
            raise InputError(f"the {key} of {name} is {value!r:.40}; give a whole number")
    covariance = np.full((6, 6), np.nan)
    if "covariance" in fields:
        covariance = as_rows(fields["covariance"], f"the covariance of {name}", 6)
    if len(covariance) != 6:
        raise InputError(f"the covariance of {name} has {len(covariance)} rows; give six")
    return Closure(
        source=fields["source"],
        target=fields["target"],
        source_stamp_ns=fields["source_stamp_ns"],
        target_stamp_ns=fields["target_stamp_ns"],
        T_target_source=as_transform(fields["T_target_source"], f"the pose of {name}"),
        covariance=covariance,
    )
