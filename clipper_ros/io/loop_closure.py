"""`Closure`, and closures.json."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_ros import limits
from clipper_ros.arrays import Array, as_rows, as_transform
from clipper_ros.errors import InputError
from clipper_ros.io.documents import check_version
from clipper_ros.io.files import PathLike, reading
from clipper_ros.io.saving import write_text
from clipper_ros.io.text import read_document

FORMAT_VERSION = 1

_COUNTS = ("source", "target", "source_stamp_ns", "target_stamp_ns")
_FIELDS = (*_COUNTS, "T_target_source", "covariance")


@dataclass(frozen=True, eq=False, kw_only=True)
class Closure:
    """Two scans of one place, and the pose between them.

    Attributes:
        source, target: the later and the earlier scan, counted from 0 in the input.
        source_stamp_ns, target_stamp_ns: their times, if they have any.
        T_target_source: maps points of the source scan into the LiDAR's frame at the target.
        covariance: 6×6, in the convention of `Registration.covariance`.
        T_odom_source, T_odom_target: the LiDAR's poses by odometry. Files do not store them.
    """

    source: int
    target: int
    source_stamp_ns: int | None
    target_stamp_ns: int | None
    T_target_source: Array
    covariance: Array
    T_odom_source: Array | None = None
    T_odom_target: Array | None = None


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
