"""Records with no header, as in a data set's `.bin`. Their layout is told from their values."""

from __future__ import annotations

from typing import Any, BinaryIO

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.records import bytes_left, check_point_count, read_records

SAMPLE_BYTES = 2**15
# With fewer bytes than this, chance alone can make another layout look better.
FEWEST_TO_JUDGE = 4800
# Other bytes, read as a float, are mostly outside these lengths in metres.
LENGTHS = (1e-12, 1e8)
MAX_RECORD_BYTES = 64
# A layout is smoother than another beyond chance at this ratio.
CLEARLY = 0.92
# NCLT counts each coordinate in steps of 5 mm from -100 m to 100 m, in records of 8 bytes.
NCLT_STEP, NCLT_REACH, NCLT_BYTES = 0.005, 100.0, 8


def read_kitti(stream: BinaryIO) -> Array:
    """Return the finite points. Unless they show another layout, a record is four float32."""
    return _read(stream, 4)


def read_nuscenes(stream: BinaryIO) -> Array:
    """The same where five are expected: x, y, z, intensity and ring."""
    return _read(stream, 5)


def _read(stream: BinaryIO, width: int) -> Array:
    size, sample = bytes_left(stream), stream.read(SAMPLE_BYTES)
    record = _layout(sample, width)
    if record is None:
        raise InputError(
            "its records are neither NCLT's nor begin with x, y and z as floats; save it as .npy "
            "or .pcd, which state their layout"
        )
    count, rest = divmod(size, record.itemsize)
    check_point_count(count, "the file")
    if rest:
        raise InputError(
            f"it is truncated, or its records are not of {record.itemsize} bytes; copy it again, "
            "or save it as .npy or .pcd, which state their layout"
        )
    stream.seek(0)
    points = read_records(stream, record, count)
    return points * NCLT_STEP - NCLT_REACH if record.itemsize == NCLT_BYTES else points


def _layout(sample: bytes, width: int) -> np.dtype[Any] | None:
    if len(sample) < FEWEST_TO_JUDGE:
        usual = _record("<f4", 4 * width)
        is_cut = len(sample) % usual.itemsize
        return usual if is_cut or _are_lengths(_coordinates(sample, usual)) else None
    for code, least in (("<f4", 12), ("<f8", 24)):
        records = {size: _record(code, size) for size in range(least, MAX_RECORD_BYTES + 1)}
        sizes = [size for size, each in records.items() if _are_lengths(_coordinates(sample, each))]
        if any(size % sizes[0] for size in sizes):  # Every value is a float.
            values = np.frombuffer(sample, code, len(sample) // (least // 3))
            return records.get(least // 3 * _period(values, width))
        if sizes:
            return records[sizes[0]]
    nclt = _record("<u2", NCLT_BYTES)
    lengths = np.abs(_coordinates(sample, nclt) * NCLT_STEP - NCLT_REACH)
    return nclt if lengths.max() <= NCLT_REACH and np.median(lengths) < NCLT_REACH / 4 else None


def _record(code: str, size: int) -> np.dtype[Any]:
    return np.dtype({"names": ["x", "y", "z"], "formats": [code] * 3, "itemsize": size})


def _coordinates(sample: bytes, record: np.dtype[Any]) -> Array:
    rows = np.frombuffer(sample, record, len(sample) // record.itemsize)
    return np.concatenate([rows[axis] for axis in "xyz"])


def _are_lengths(values: Array) -> bool:
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return bool(
        np.count_nonzero((sizes < LENGTHS[0]) | (sizes > LENGTHS[1])) <= len(sizes) // 50 + 3
    )


def _period(values: Array, expected: int) -> int:
    """Return the values in a record, or 0. A value is most like the one a whole record on."""
    with np.errstate(invalid="ignore"):
        values = np.nan_to_num(values.astype(np.float64), posinf=0, neginf=0)
    # The cap keeps one stray value from deciding.
    steps = {w: np.minimum(np.abs(values[w:] - values[:-w]), 100).mean() for w in range(3, 8)}
    best, second = sorted(steps.values())[:2]
    if best >= CLEARLY * steps[expected]:
        return expected
    if max(steps[3], steps[6]) < CLEARLY * min(steps[4], steps[5]):
        return 3
    return min(steps, key=lambda w: steps[w]) if best < CLEARLY * second else 0
