"""Times as files spell them: in any unit, and in the names of scans."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from clipper_ros.arrays import Array

# Seconds. No date is past the first; those within the second are from 1998 to 2096.
MAX_SECONDS, DATES = 1e11, (9e8, 4e9)
# Seconds between two scans or poses: a usual most, and the most where they are dated.
LONGEST_STEP, LONGEST_DATED_STEP = 60.0, 1e4

_DATE = re.compile(
    r"(?<!\d)(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_T ]?(\d\d)[-_:.]?(\d\d)[-_:.]?(\d\d)"
    r"(?:([-_.,]?)(\d{1,9}))?(?!\d)"
)
# Seconds and their fraction. A dash or an underscore may also just join two counters.
_FRACTIONS = (
    re.compile(r"(\d+)(\.)(\d+)"),
    re.compile(r"(?<!\d)([1-9]\d{8,9})([-_,])(\d{1,9})(?!\d)"),
    re.compile(r"(?<!\d)(\d{1,9})([-_,])(0|\d{7,9})(?!\d)"),
)


def in_seconds(stamps: Array) -> Array:
    """Return times of an unstated unit in seconds. Their size and their steps tell the unit."""
    known = stamps[np.isfinite(stamps)]
    if not len(known):
        return stamps
    # Finer units come as whole numbers.
    is_whole = len(known) > 1 and (known == np.round(known)).all()
    size, step = np.abs(known).max(), np.median(np.abs(np.diff(known))) if is_whole else 0.0
    for unit in (1, 1e3, 1e6):
        longest = LONGEST_DATED_STEP if DATES[0] < size / unit < DATES[1] else LONGEST_STEP
        if size / unit <= MAX_SECONDS and step / unit <= longest:
            return stamps / unit
    return stamps / 1e9


def to_nanoseconds(seconds: float) -> int:
    """Return a stamp. Microseconds are all that a float holds of today's date."""
    return round(seconds * 1e6) * 1000


def stamps_in_names(paths: Sequence[Path]) -> list[int] | None:
    """Return the nanoseconds that each file's name spells, unless the names only count."""
    names = [path.stem for path in paths]
    return _dated(names) or _with_fractions(names) or _whole(names)


def numbers_in_names(paths: Sequence[Path]) -> list[int] | None:
    """Return the last number in each file's name, if each has one of its own."""
    numbers = [int(found[-1]) for path in paths if (found := re.findall(r"\d+", path.stem))]
    return numbers if len(set(numbers)) == len(paths) else None


def dated_as_seconds(lines: list[str]) -> list[str]:
    """Return a table's lines with seconds in place of the dates that they begin with."""
    found = [_DATE.match(line) for line in lines]
    dates = [each[0] for each in found if each and not each[0].replace(".", "", 1).isdigit()]
    if len(dates) < sum(map(bool, found)) or not (stamps := _dated(dates) if dates else None):
        return lines
    seconds = (f"{each // 10**9}.{each % 10**9:09d}" for each in stamps)
    return [
        next(seconds) + line[e.end() :] if e else line for line, e in zip(lines, found, strict=True)
    ]


def _dated(names: list[str]) -> list[int] | None:
    """Dates count as UTC. One that all names share is the recording's, not the scan's."""
    found = [match for name in names if (match := _DATE.search(name))]
    if len(found) < len(names) or len({match.groups()[:6] for match in found}) < 2:
        return None
    try:
        dates = [datetime.strptime("".join(m.groups()[:6]), "%Y%m%d%H%M%S") for m in found]
    except ValueError:
        return None
    seconds = [int(date.replace(tzinfo=timezone.utc).timestamp()) for date in dates]
    return _joined(seconds, found[0][7], [match[8] or "0" for match in found])


def _with_fractions(names: list[str]) -> list[int] | None:
    for pattern in _FRACTIONS:
        found = [matches[-1] for name in names if (matches := pattern.findall(name))]
        if len(found) == len(names):
            seconds, marks, fractions = zip(*found, strict=True)
            if marks[0] != "." and len(set(seconds)) == 1 and max(map(len, fractions)) < 9:
                continue  # the recording's time, and a counter
            stamps = _joined(list(map(int, seconds)), marks[0], list(fractions))
            if stamps and max(stamps) < MAX_SECONDS * 1e9:
                return stamps
    return None


def _joined(seconds: list[int], mark: str | None, fractions: list[str]) -> list[int] | None:
    """Fractions of unequal length have lost their last zeros, or else their first ones."""
    longest, telling = max(map(len, fractions)), [each for each in fractions if each != "0"]
    is_count = mark != "." or longest == 9 or any(each.endswith("0") for each in telling)
    is_padded = len(set(map(len, telling))) < 2 and (mark == "." or longest % 3 == 0)
    if is_count and not is_padded and longest <= 9 and not any(e[0] == "0" for e in telling):
        fractions = [each.zfill(-(-longest // 3) * 3) for each in fractions]
    stamps = [s * 10**9 + int(f.ljust(9, "0")[:9]) for s, f in zip(seconds, fractions, strict=True)]
    return stamps if len(set(stamps)) == len(stamps) else None


def _whole(names: list[str]) -> list[int] | None:
    numbers = [max(map(int, re.findall(r"\d{1,30}", name)), default=-1) for name in names]
    if min(numbers) < 0 or len(set(numbers)) < len(numbers):
        return None
    ordered = np.sort(np.array(numbers, np.float64))
    if ordered[-1] < DATES[0] and (len(ordered) < 2 or np.median(np.diff(ordered)) < 1e4):
        return None
    unit = round(1e9 * in_seconds(ordered)[-1] / ordered[-1])
    return [number * unit for number in numbers]
