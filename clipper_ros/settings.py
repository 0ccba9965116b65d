"""A setting is declared once, as a field of a dataclass.

Its flag, its ROS parameter and its launch argument are all made from that declaration.
"""

from __future__ import annotations

import dataclasses
from typing import Any

from clipper_ros.errors import InputError


def setting(
    default: Any,
    meaning: str,
    *,
    within: tuple[float, float] | None = None,
    one_of: tuple[str, ...] = (),
    live: bool = True,
    metavar: str | None = None,
) -> Any:
    """Declare a field. Unless `live`, a node fixes it once configured. A flag shows `metavar`."""
    rules = {"meaning": meaning, "within": within, "one_of": one_of, "live": live}
    return dataclasses.field(default=default, metadata={**rules, "metavar": metavar})


def declared(settings: Any) -> dict[str, dataclasses.Field[Any]]:
    """Return the fields of a settings class by name."""
    return {field.name: field for field in dataclasses.fields(settings)}


def setting_of(settings: type, name: str, unset: Any = None, remark: str = "") -> Any:
    """Declare a field as another class has it. ROS has no None, so `unset` stands for that."""
    field = declared(settings)[name]
    rules = {**field.metadata, "meaning": f"{field.metadata['meaning']} {remark}".strip()}
    return setting(unset if field.default is None else field.default, **rules)


def check_allowed(field: dataclasses.Field[Any], value: Any) -> None:
    """Raise an `InputError` that says what is allowed, unless `value` is."""
    within, one_of = field.metadata["within"], field.metadata["one_of"]
    if within and not within[0] <= value <= within[1]:
        raise InputError(f"{field.name} must be from {within[0]:g} to {within[1]:g}, not {value}")
    if one_of and value not in (*one_of, field.default):
        raise InputError(f"{field.name} must be one of {', '.join(one_of)}, not {value!r}")
