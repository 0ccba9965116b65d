"""Tables give the same numbers however they were saved, or say why they are ambiguous."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from clipper_ros import InputError, read_cloud
from clipper_ros.io.landmarks import LANDMARK_COLUMNS, read_landmarks, read_pairs

ROWS = [[1.5, -2.25, 3.0], [1234.5, 5.0, 0.001]]


@pytest.mark.parametrize(
    "contents",
    [
        "1.5, -2.25, 3\n1234.5, 5, 1e-3",
        "  1.5   -2.25\t3\n\n+1234.5 5. .001 # a pole\n\x1a",
        "1,5 -2,25 3\n1234,5 5 1,0E-03\n",
        '"1,5","-2,25","3"\n"1.234,5","5","0,001"\n',
        "1.5\t\t\u22122.25\t\t3\n1,234.5\t\t5\t\t0.001\n",
        "sep=;\nSurvey of 2024;;\n;;\nX [m];Y [m];Z [m];\n1,5;-2,25;3;\n;;;\n1 234,5;5;0,001;\n",
        "x,y,z\nm,m,m\n1.5,-2.25,3\nx,y,z\n1234.5,5,0.001\n",
        'name,Pos_Z,pos.x,pos y,note\nA,3,1.5,-2.25,\n"B, 2",0.001,1234.5,5,bent\n',
        ",x,y,z\n0,1.5,-2.25,3\n1,1234.5,5,0.001\n",
        "//Y,X,Z\n2\n-2.25,1.5,3\n5,1234.5,0.001\n",
        "# z y x\n3,-2.25,1.5\n0.001,5,1234.5\n",
        "# columns: z (m) y (m) x (m)\n3 -2.25 1.5\n0.001 5 1234.5\n",
        "# the points x y z of two poles\nMy small cloud\n1.5 -2.25 3\n1234.5 5 0.001\n",
        "1,5\t-2,25\t3\n1 234,5\t5\t0,001\n",
        "Northing;Easting;Elevation\n-2.25;1.5;3\n5;1234.5;0.001\n",
    ],
)
def test_a_table_as_someone_typed_it(saved, contents):
    assert read_cloud(saved("points.csv", contents)).tolist() == ROWS


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    kind=st.sampled_from(list(LANDMARK_COLUMNS)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    marks=st.sampled_from([",.", " .", "\t.", ";.", ";,", "\t,", " ,"]),
    title=st.sampled_from([[], ["Straße – Messung 3"]]),  # noqa: RUF001
    case=st.sampled_from([None, str.lower, str.upper]),
    seed=st.integers(0, 99),
)
def test_any_mix_of_habits_gives_the_same_rows(
    saved, kind, encoding, newline, marks, title, case, seed
):
    rng, names = np.random.default_rng(seed), np.array(LANDMARK_COLUMNS[kind].names.split())
    rows = rng.normal(0, 1000, (rng.integers(1, 5), len(names)))
    order = rng.permutation(len(names)) if case else np.arange(len(names))
    header = [case(marks[0].join(names[order]))] if case else []
    body = [marks[0].join(str(v).replace(".", marks[1]) for v in row) for row in rows[:, order]]
    path = saved("table.txt", newline.join(title + header + body).encode(encoding))
    np.testing.assert_array_equal(read_landmarks(path, kind), rows)


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ("1,5,2,5,3,5\n4,5,5,5,6,5\n", "commas may be decimal commas"),
        ("x,y,z\n1,5,2,5,3,5\n", "names 3 columns, but the rows have 6"),
        ("1,5;2,5;3,5\n1.234;2,5;3,5\n", "line 2: '1.234' is ambiguous"),
        ("1 1.5 2.5 3.5\n2 1.5 2.5 4.5\n3 1.5 2.5 5.5\n", "first column counts the rows"),
        ("0,1,2\n1.5,2.5,3.5\n", "column numbers"),
        ("x [mm],y [mm],z [mm]\n1,2,3\n", "in mm; convert it: metres"),
        ("x,y,z\nmm,mm,mm\n1,2,3\n", "column 1 is in mm"),
        ("x,y,z\n1,2,3\n#DIV/0!,5,6\n", "line 3: '#DIV/0!' is not a number"),
        ("x;y;z\n#NV;2;3\n4;5;6\n", "line 2: '#NV' is not a number"),
        ("x,y,z\n1m,2m,3m\n4,5,6\n", "line 2: '1m' is not a number"),
        ("# z y x\n1 2 3 9\n4 5 6 9\n", "names 3 columns, but the rows have 4"),
        ("1.5,,3,9\n4.5,,6,9\n", "line 1: a cell is empty"),
        ("lat,lon,alt\n48.1,11.5,520\n", "no column 'x'"),
        ("x y w\n1 2 3\n", "no column 'z'"),
        ("x,y,z,x\n1,2,3,4\n", "more than one column 'x'"),
        ("1.5 2.O 3.5\n1 2 3\n4 5 6\n", "line 1: '2.O' is not a number"),
        ("1.5 2.5\n1 2 3\n4 5 6\n", "line 1 has 2 values"),
        ("1\t2\t3\t9\n4\t\t6\t9\n7\t8\t9\t9\n", "line 2: a cell is empty"),
        ("1 2 3\n4 5 6\n7 8 9 10 11 12\n", "line 3 has 6 values"),
        ("1 2\n3 4\n", "2 columns and no header"),
        ("x,y,z\n", "no rows of numbers"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_reason(saved, contents, cause):
    with pytest.raises(InputError, match=cause):
        read_cloud(saved("points.csv", contents))


def test_a_fault_far_down_is_found_at_its_line(saved):
    with pytest.raises(InputError, match="line 100001: 'n/a'"):
        read_cloud(saved("points.xyz", "1.25 2.25 3.25\n" * 100_000 + "1 n/a 3\n"))


def test_landmarks_keep_their_row_numbers_so_none_may_be_missing(saved):
    with pytest.raises(InputError, match=r"row 1 .* NaN"):
        read_landmarks(saved("planes.txt", "0 0 1 2\n0 nan 1 2\n"), "planes")


def test_landmarks_of_another_kind_are_refused(saved):
    with pytest.raises(InputError, match="6 columns and no header; give 'nx ny nz d'"):
        read_landmarks(saved("lines.txt", "1 2 3 0 0 1\n"), "planes")


@pytest.mark.parametrize(
    "contents", ["0,5\n2,3\n", "0.0e+00 5.0e+00\n2 3\n", "score;Target;Source\n0,9;5;0\n0,8;3;2\n"]
)
def test_pairs(saved, contents):
    pairs = read_pairs(saved("pairs.csv", contents))
    assert pairs.tolist() == [[0, 5], [2, 3]]
    assert pairs.dtype == np.int64


@pytest.mark.parametrize("cell", ["-1", "1.5", "nan", "1e30"])
def test_a_pair_must_be_two_row_numbers(saved, cell):
    with pytest.raises(InputError, match="not a row number"):
        read_pairs(saved("pairs.txt", f"0 1\n2 {cell}\n"))


def test_a_damaged_first_pair_is_not_taken_for_a_title(saved):
    with pytest.raises(InputError, match="line 2: 'n/a'"):
        read_pairs(saved("pairs.csv", "source,target\nn/a,3\n1,2\n"))


def test_landmarks_come_from_arrays_and_points_from_clouds_too(tmp_path, samples, saved, points):
    np.save(tmp_path / "planes.npy", np.eye(4))
    np.testing.assert_array_equal(read_landmarks(tmp_path / "planes.npy", "planes"), np.eye(4))
    cloud = saved("cloud.ply", samples["little.ply"])
    np.testing.assert_array_equal(read_landmarks(cloud, "points"), points)
    with pytest.raises(InputError, match="a cloud gives only points"):
        read_landmarks(cloud, "lines")
