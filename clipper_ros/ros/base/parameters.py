"""A node's settings: declared once as a dataclass, and served as ROS parameters."""

from __future__ import annotations

import dataclasses
import difflib
import itertools
import re
import sys
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from clipper_ros.errors import InputError
from clipper_ros.settings import check_allowed, declared, setting

# For each type that a setting may have: its ROS type, and what to call it in a message.
TYPES = {
    bool: (Parameter.Type.BOOL, "true or false"),
    int: (Parameter.Type.INTEGER, "a whole number"),
    float: (Parameter.Type.DOUBLE, "a number"),
    str: (Parameter.Type.STRING, "text (put it in quotes)"),
    tuple[float, ...]: (Parameter.Type.DOUBLE_ARRAY, "a list of numbers"),
    tuple[str, ...]: (Parameter.Type.STRING_ARRAY, "a list of texts"),
}
# A parameter file may serve other nodes too, so only names this like one of ours are errors.
MISSPELLING_SIMILARITY = 0.8


@dataclass(frozen=True, kw_only=True)
class NodeSettings:
    """What every node has. A subclass may raise `InputError` from `__post_init__`."""

    autostart: bool = setting(True, "Configure and activate at the start.", live=False)
    silence_timeout: float = setting(
        5.0, "Seconds without input after which the node says why none comes.", within=(0.1, 3600.0)
    )
    bond_heartbeat_period: float = setting(
        0.0,
        "Seconds between heartbeats to Nav2's lifecycle manager; 0 makes no bond.",
        within=(0.0, 60.0),
        live=False,
    )


Settings = TypeVar("Settings", bound=NodeSettings)


def with_changes(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Return `settings` with `changes`, or raise an `InputError` that says what is allowed."""
    types = typing.get_type_hints(type(settings))
    checked = {
        name: _checked(field, types[name], changes[name])
        for name, field in declared(settings).items()
        if name in changes
    }
    return dataclasses.replace(settings, **checked)


class Parameters(Generic[Settings]):
    """Declares the fields of `defaults` on a node, and rejects values that break their rules."""

    def __init__(self, node: Node, defaults: Settings, is_configured: Callable[[], bool]) -> None:
        self._node = node
        self._defaults = defaults
        self._current: Settings | None = None
        self._is_configured = is_configured
        self._fields = declared(defaults)
        # rclpy has no public way to see the overrides that match no declared parameter.
        given = {name: override.value for name, override in node._parameter_overrides.items()}
        # ROS reads [], which `ros2 param dump` writes for an empty list, as a value that is unset.
        emptied = {
            name: ()
            for name, value in given.items()
            if value is None and name in self._fields and _is_list(self._fields[name])
        }
        self._declare(with_changes(defaults, given | emptied))
        for name in given:
            self._check_spelling(name)
        for option, file in itertools.pairwise(sys.argv):
            if option == "--params-file":
                self._check_addressee(Path(file), given)
        node.add_on_set_parameters_callback(self._on_set)

    def current(self) -> Settings:
        """Return the present values."""
        if self._current is None:
            values = {name: self._node.get_parameter(name).value for name in self._fields}
            self._current = with_changes(self._defaults, values)
        return self._current

    def _declare(self, settings: Settings) -> None:
        types = typing.get_type_hints(type(settings))
        for name, field in self._fields.items():
            ros_type, value = TYPES[types[name]][0], getattr(settings, name)
            # Declared and then set, since an empty list does not tell its type.
            kind = None if _is_list(field) else ros_type
            self._node.declare_parameter(name, kind, _describe(field), ignore_override=True)
            value = list(value) if isinstance(value, tuple) else value
            self._node.set_parameters([Parameter(name, ros_type, value)])

    def _check_spelling(self, name: str) -> None:
        if self._node.has_parameter(name):
            return
        known = [*self._fields, "use_sim_time"]
        if close := difflib.get_close_matches(name.lower(), known, 1, MISSPELLING_SIMILARITY):
            raise InputError(f"there is no parameter {name!r}; did you mean {close[0]!r}?")
        self._node.get_logger().warning(f"ignoring {name!r}; the parameters are {', '.join(known)}")

    def _check_addressee(self, file: Path, given: Mapping[str, Any]) -> None:
        """ROS skips without a word what stands under another name, such as the executable's."""
        text = file.read_text(errors="replace") if file.is_file() else ""
        ours = self._fields.keys() & re.findall(r"^\s*(\w+)\s*:", text, re.MULTILINE)
        if ours and not ours & given.keys():
            self._node.get_logger().warning(
                f"{file} sets {', '.join(sorted(ours))}, but not for this node; put them under "
                f"/** or {self._node.get_fully_qualified_name()}"
            )

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        current = self.current()
        try:
            changed = with_changes(current, {each.name: each.value for each in parameters})
            for name, field in self._fields.items():
                is_fixed = not field.metadata["live"] and self._is_configured()
                if is_fixed and getattr(changed, name) != getattr(current, name):
                    raise InputError(f"{name} is fixed while the node is configured; clean it up")
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        # Read anew when next asked for: another callback may yet reject this change.
        self._current = None
        return SetParametersResult(successful=True)


def _is_list(field: dataclasses.Field[Any]) -> bool:
    return isinstance(field.default, tuple)


def _checked(field: dataclasses.Field[Any], kind: Any, value: Any) -> Any:
    try:
        converted = _convert(value, kind)
    except TypeError:
        raise InputError(f"{field.name} must be {TYPES[kind][1]}, not {value!r}") from None
    check_allowed(field, converted)
    return converted


def _convert(value: Any, kind: Any) -> Any:
    if item_kinds := typing.get_args(kind):
        if isinstance(value, str):
            raise TypeError
        return tuple(_convert(item, item_kinds[0]) for item in value)
    if type(value) is kind or (kind is float and type(value) is int):
        return kind(value)
    raise TypeError


def _describe(field: dataclasses.Field[Any]) -> ParameterDescriptor:
    rules = field.metadata
    constraints = [f"One of {', '.join(rules['one_of'])}."] if rules["one_of"] else []
    constraints += [] if rules["live"] else ["Fixed while configured."]
    descriptor = ParameterDescriptor(
        description=rules["meaning"],
        additional_constraints=" ".join(constraints),
        # `ros2 param load` and `set` send [] as a list of booleans. `_checked` sees to the items.
        dynamic_typing=_is_list(field),
    )
    if rules["within"] and isinstance(field.default, int):
        low, high = rules["within"]
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    elif rules["within"]:
        low, high = map(float, rules["within"])
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
