"""However a recorder spells the time in a file's name, it is the same time."""

from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros.io.clouds import list_clouds
from clipper_ros.io.stamps import in_seconds, stamps_in_names


def dated(layout):
    def spell(s, ns):
        return f"{datetime.fromtimestamp(s, timezone.utc):{layout}}{ns // 10**6:03}"

    return spell


SPELLINGS = [
    lambda s, ns: f"{s}.{ns:09}",
    lambda s, ns: f"{s}.{ns}",
    lambda s, ns: f"{s}_{ns:09}",
    lambda s, ns: f"{s}_{ns}",
    lambda s, ns: f"{s}-{ns // 1000}",
    lambda s, ns: f"cloud_{s}.{ns // 1000:06}",
    lambda s, ns: f"{ns % 977:04}_{s}.{ns // 10**6:03}_top",
    lambda s, ns: repr(s + ns / 1e9),
    lambda s, ns: f"{s}{ns:09}",
    lambda s, ns: f"{s * 10**9 + ns:020}",
    lambda s, ns: f"n015-2018-07-24-11-22-45+0800__LIDAR_TOP__{s}{ns // 1000:06}",
    lambda s, ns: f"{s}{ns // 10**6:03}",
    dated("%Y-%m-%dT%H-%M-%S."),
    dated("scan_%Y%m%d_%H%M%S_"),
]


@settings(derandomize=True, deadline=None)
@given(st.sampled_from(SPELLINGS), st.integers(1_300_000_000_000, 1_900_000_000_000))
def test_every_spelling_gives_the_stamps(spell, first_ms):
    stamps = [(first_ms + 97 * k) * 10**6 for k in range(25)]
    paths = [Path(f"{spell(*divmod(stamp, 10**9))}.pcd") for stamp in stamps]
    assert np.abs(np.subtract(stamps_in_names(paths), stamps)).max() < 1000


@pytest.mark.parametrize(
    "name", ["{:06}", "{}00", "scan_3_{}", "v1.2_{}", "1700000000_{:04}", "20240301_120000_{:03}"]
)
def test_counters_are_no_stamps(name):
    assert stamps_in_names([Path(f"{name.format(k)}.pcd") for k in range(30)]) is None


def test_a_folder_is_listed_by_time_where_nanoseconds_are_not_padded(tmp_path, saved):
    names = ["12.900000000.pcd", "13.5000000.pcd", "13.105000000.pcd"]
    for name in names:
        saved(name, b"")
    assert [path.name for path in list_clouds(tmp_path)] == names


@pytest.mark.parametrize("start", [0, 5000, 1_700_000_000])
@pytest.mark.parametrize("unit", [1, 1e3, 1e6, 1e9])
def test_the_unit_of_a_column_of_times_is_found(start, unit):
    seconds = start + np.arange(9) / 8
    np.testing.assert_allclose(in_seconds(seconds * unit), seconds)
