"""Keeps the arguments of our launch files apart, where one file includes several of them.

launch has one table of arguments. What an include is given stays there, as do the defaults that it
declares, and the next include takes both for its own.
"""

from __future__ import annotations

import traceback
from collections.abc import Collection
from typing import Any

from launch.actions import GroupAction, IncludeLaunchDescription, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions


class Spent(str):
    """A value that was meant for an earlier include. To other launch files it is the same text."""


def scoped(arguments: Collection[str], actions: list[Any]) -> list[Any]:
    """Return `actions`, which see what their own include gives and what its parents have set."""

    def hide_spent(context: Any) -> None:
        for name in arguments:
            if isinstance(context.launch_configurations.get(name), Spent):
                del context.launch_configurations[name]

    def mark_spent(context: Any) -> None:
        values = context.launch_configurations
        for name in _given_by_include(context):
            values[name] = Spent(values[name])

    group = GroupAction([OpaqueFunction(function=hide_spent), *actions])
    return [group, OpaqueFunction(function=mark_spent)]


def _given_by_include(context: Any) -> list[str]:
    """Return the arguments that the include sets, but for those that it only passes on."""
    # The context does not record who set a value, but the include is still being visited.
    pairs_of_includes = (
        each.launch_arguments
        for frame, _ in traceback.walk_stack(None)
        for each in frame.f_locals.values()
        if isinstance(each, IncludeLaunchDescription)
    )
    given = {_text(context, name): value for name, value in next(pairs_of_includes, ())}
    return [name for name, value in given.items() if not _refers_to(context, value, name)]


def _refers_to(context: Any, value: Any, name: str) -> bool:
    parts = normalize_to_list_of_substitutions(value)
    is_variable = len(parts) == 1 and isinstance(parts[0], LaunchConfiguration)
    return is_variable and _text(context, parts[0].variable_name) == name


def _text(context: Any, value: Any) -> str:
    return perform_substitutions(context, normalize_to_list_of_substitutions(value))
