"""A parser that suggests what was meant, and the kinds of value that commands take."""

from __future__ import annotations

import argparse
import itertools
import math
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.files import as_path
from clipper_ros.io.results import read_transform
from clipper_ros.io.spelling import suggest
from clipper_ros.io.tables.cells import decimal_marks
from clipper_ros.io.tables.poses import pose_from_row, pose_matrix
from clipper_ros.settings import declared

POSE_HELP = (
    "a file with a 4x4 matrix or a stored result, or in quotes 'x y z roll pitch yaw' "
    "(metres, radians), 'x y z qx qy qz qw' or a matrix row by row"
)


class Parser(argparse.ArgumentParser):
    """Names the nearest option or choice to a misspelt one."""

    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(**settings, allow_abbrev=False)

    def parse_known_args(  # type: ignore[override]
        self, args: Sequence[str] | None = None, namespace: Any = None
    ) -> tuple[argparse.Namespace, list[str]]:
        options = [name for name in self._option_string_actions if name.startswith("--")]
        # Before parsing, which would complain of a missing --kind and not of the stray --knid.
        for word in itertools.takewhile("--".__ne__, () if self._subparsers else args or ()):
            if (name := word.partition("=")[0]).startswith("--") and name not in options:
                self.error(f"unknown option {name}; {suggest(name, options)}")
        return super().parse_known_args(args, namespace)

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            hint = suggest(str(value), [str(choice) for choice in action.choices])
            raise argparse.ArgumentError(action, f"unknown choice {value!r}; {hint}")


def add_flags(parser: argparse._ActionsContainer, settings: type, *names: str, **more: Any) -> None:
    """Add a flag for each of these fields of a settings class, which checks their ranges."""
    for name in names:
        field = declared(settings)[name]
        rules, default = field.metadata, field.default
        meaning = rules["meaning"][0].lower() + rules["meaning"][1:].rstrip(".")
        meaning += f": {POSE_HELP}" if rules["metavar"] == "POSE" else ""
        meaning += f" (default: {default})" if default else ""
        kind = {"metavar": rules["metavar"], "choices": rules["one_of"] or None}
        if isinstance(default, bool):
            kind = {"action": "store_true"}
        elif isinstance(default, float):
            is_positive = rules["within"] and rules["within"][0] >= 0
            kind["type"] = positive_number if is_positive else finite_number
        parser.add_argument(
            f"--{name.replace('_', '-')}", default=default, help=meaning, **kind, **more
        )


def finite_number(text: str) -> float:
    """Parse a finite number, for `type=`."""
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def positive_number(text: str) -> float:
    """Parse a finite number above zero, for `type=`."""
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is no number above zero, such as 0.5")


def split_numbers(text: str) -> list[str]:
    """Return the words between commas, semicolons or spaces."""
    return re.split(r"\s*[,;]\s*|\s+", text)


def mixes_separators(text: str) -> bool:
    """Return whether a comma in a list of numbers may be a decimal one."""
    return bool(re.search(r"\d,\d", text) and re.search(r"[\s;]", text.strip()))


def parse_pose(text: str) -> Array:
    """Return the 4×4 transform that `text` spells out or names the file of; see `POSE_HELP`."""
    words = split_numbers(text.strip(" []()").removeprefix("Tr:").strip())
    if not all("." in decimal_marks(word) for word in words) or os.path.isfile(as_path(text)):
        return read_transform(text)
    values = np.array([float(word) for word in words])
    if len(values) not in (6, 7, 12, 16) or mixes_separators(text) or not np.isfinite(values).all():
        raise InputError(f"{text!r} is no pose; give {POSE_HELP}, with decimal points")
    if len(values) == 6:
        return pose_matrix(values.tolist(), repr(text))
    return pose_from_row(values, repr(text))
