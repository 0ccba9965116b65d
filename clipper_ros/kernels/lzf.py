"""Unpacks LZF, the compression of `binary_compressed` PCD files.

A control byte below 32 announces that many literal bytes, plus one. Any other announces a copy
of earlier output: three bits of length (7: a further byte follows), then 13 bits of distance.
"""

from __future__ import annotations

from typing import Annotated, TypeAlias

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import kernel

Bytes: TypeAlias = Annotated[Array, "uint8", 1]

# Three bytes unpack to 264 at the most.
MAX_RATIO = 88


def _unpack_lzf(packed: Array, out: Array) -> int:
    source, done, at = packed.tobytes(), bytearray(), 0
    while at < len(source) and len(done) < len(out):
        control = source[at]
        if control < 32:
            done += source[at + 1 : at + control + 2]
            at += control + 2
            continue
        is_long = control >= 224
        at += 2 + is_long
        if at > len(source):
            break
        length = (control >> 5) + 2 + (source[at - 2] if is_long else 0)
        start = len(done) - ((control & 31) << 8) - source[at - 1] - 1
        if start < 0:
            break
        # A copy may overlap its own output, and then repeats.
        pattern = done[start : start + length]
        done += (pattern * (length // len(pattern) + 1))[:length]
    filled = min(len(done), len(out))
    out[:filled] = np.frombuffer(done, np.uint8)[:filled]
    return filled


@kernel(_unpack_lzf)
def unpack_lzf(packed: Bytes, out: Bytes) -> int:
    """Fill `out` with the start of the data. Return the bytes filled: too few if it is corrupt."""
    at = filled = 0
    while at < len(packed) and filled < len(out):
        control = int(np.int64(packed[at]))
        if control < 32:
            for k in range(min(control + 1, len(packed) - at - 1, len(out) - filled)):
                out[filled] = packed[at + 1 + k]
                filled += 1
            at += control + 2
            continue
        is_long = control >= 224
        at += 2 + is_long
        if at > len(packed):
            break
        length = (control >> 5) + 2 + (packed[at - 2] if is_long else 0)
        start = filled - ((control & 31) << 8) - packed[at - 1] - 1
        if start < 0:
            break
        for k in range(min(length, len(out) - filled)):
            out[filled] = out[start + k]
            filled += 1
    return filled
