"""The columns that a kind of table must have, and the names under which headers list them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from clipper_ros.errors import InputError

_UNIT = re.compile(r"\s*[\[(]\s*([^\[\]()]{0,20}?)\s*[\])]$|[_/ ]([a-z]{1,3}2?)$")
_OUR_UNITS = frozenset({"m", "m2", "s", "sec"})
TIME_UNITS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_OTHER_UNITS = frozenset({"mm", "cm", "km", "ft", "in", "mm2", "cm2", "ft2", "ms", "us", "ns"})
# Columns that no table of ours has, and that a title is unlikely to mention.
_FOREIGN = frozenset(
    ["lat", "lon", "alt", "latitude", "longitude", "altitude", "roll", "pitch", "yaw", "azimuth"]
)


def _in_messages(field: str) -> list[str]:
    """Return a pose's field as `rostopic echo -p` and other exporters of messages spell it."""
    return [start + "pose" * depth + field for start in ("field", "") for depth in (1, 2)]


def _spellings() -> dict[str, tuple[str, ...]]:
    """Return for each column the other names that it goes by, the most telling first."""
    # EuRoC has p_RS_R_x and q_RS_w.
    stems = {
        "": (
            "p",
            "t",
            "pos",
            "position",
            "point",
            "translation",
            "prsr",
            *_in_messages("position"),
        ),
        "p": ("point", "pos", "position", ""),
        "c": ("centroid", "centre", "center", "", "p"),
        "n": ("normal",),
        "v": ("direction", "dir", "d", "u"),
        "q": ("quat", "orientation", "rotation", "qrs", *_in_messages("orientation")),
    }
    names = {
        stem + axis: tuple(other + axis for other in others)
        for stem, others in stems.items()
        for axis in "xyzw"
    }
    names["x"] += ("east", "easting")
    names["y"] += ("north", "northing")
    names["z"] += ("up", "height", "elevation")
    names["d"] = ("offset",)
    names["timestamp"] = ("fieldheaderstamp", "headerstamp", "time", "stamp", "t", "ts")
    names["sec"], names["nsec"] = ("secs",), ("nsecs", "nanosec")
    ends = ("", "index", "idx", "id", "row")
    names["source"] = (*(a + b for a in ("source", "src") for b in ends), "i", "from")
    names["target"] = (*(a + b for a in ("target", "tgt", "dst") for b in ends), "j", "to")
    return names


_SPELLINGS = _spellings()


@dataclass(frozen=True)
class Columns:
    """The wanted columns, in order.

    With `allows_more`, a table with no header may be wider. With `needs_header` there must be one.
    """

    names: str
    allows_more: bool = False
    needs_header: bool = False

    def __len__(self) -> int:
        return len(self.names.split())

    def find(self, header: list[str]) -> dict[str, list[int]]:
        """Return, for each wanted column that `header` names, the positions that name it."""
        names = [_name_and_unit(cell)[0] for cell in header]
        found = {}
        for wanted in self.names.split():
            for spelling in (wanted, *_SPELLINGS.get(wanted, ())):
                if spelling in names:
                    found[wanted] = [at for at, name in enumerate(names) if name == spelling]
                    break
        return found

    def pick(self, header: list[str], line: int) -> tuple[int, ...]:
        """Return the positions of the wanted columns in the header on `line`."""
        found = self.find(header)
        for wanted in self.names.split():
            if len(found.get(wanted, ())) != 1:
                raise InputError(
                    f"the header on line {line} ({', '.join(header)[:120]}) has "
                    f"{'more than one' if wanted in found else 'no'} column {wanted!r}; "
                    f"name the columns {self.names}"
                )
            if wanted != "timestamp":
                check_unit(_name_and_unit(header[found[wanted][0]])[1], f"column {wanted!r}")
        return tuple(positions[0] for positions in found.values())

    def time_unit(self, header: list[str]) -> float | None:
        """Return the seconds in a unit of the timestamp, if `header` states them."""
        found = self.find(header).get("timestamp")
        return TIME_UNITS.get(_name_and_unit(header[found[0]])[1]) if found else None


POINT_COLUMNS = Columns("x y z", allows_more=True)


def choose_by_width(choices: Sequence[Columns], width: int) -> Columns:
    """Return the one of `choices` that a table of `width` unnamed columns can be."""
    for choice in choices:
        fits = width == len(choice) or (choice.allows_more and width > len(choice))
        if fits and not choice.needs_header:
            return choice
    raise InputError(
        f"the rows have {width} columns and no header; give {either(choices)}, or name the "
        "columns in a header line"
    )


def either(choices: Sequence[Columns]) -> str:
    """Return the choices in words, for a message."""
    return " or ".join(f"'{choice.names}'" for choice in choices[:2])


def are_names(words: list[str]) -> bool:
    """Return whether a line's words look like names of columns, rather than like a title."""
    names = {_name_and_unit(word)[0] for word in words}
    coded = [word for word in words if re.search(r"^\w$|\w[_.\[(]\w|[a-z]\d", word, re.I)]
    return bool(names & (_FOREIGN | {"x", "qx", "qw", "timestamp"})) or 2 * len(coded) > len(words)


def check_unit(unit: str, column: str) -> None:
    """Refuse a column whose stated unit is known not to be ours."""
    if unit in _OTHER_UNITS:
        raise InputError(f"{column} is in {unit}; convert it: metres and seconds are expected")


def _name_and_unit(cell: str) -> tuple[str, str]:
    name, unit = cell[:100].lower().replace("²", "2").replace("^", ""), ""
    match = _UNIT.search(name)
    if match and (match[1] is not None or match[2] in _OUR_UNITS | _OTHER_UNITS):
        name, unit = name[: match.start()], match[1] or match[2] or ""
    return re.sub(r"[\W_]", "", name), unit
