"""Runs a `LoopCloser` alone over a drive, so that nothing but its closures mends the odometry."""

import numpy as np

from clipper_ros.workflows.mapping.offline import Drive


def close_loops(scans, closer):
    """Feed all scans to a new `closer`."""
    placed, ranges, jumps, closures = [], {}, [], []
    for number, scan in enumerate(scans):
        if scan.pose is None:
            closer.skip()
            continue
        if keyframe := closer.add(scan.points, scan.pose, stamp_ns=scan.stamp_ns):
            ranges[number] = keyframe.range
        if (jump := closer.latest_jump) and jump.scan == number:
            jumps.append(jump)
        seconds = number if scan.stamp_ns is None else scan.stamp_ns / 1e9
        placed.append((number, seconds, closer.mended(scan.pose)))
        closures = _catch_up(closer, closures)
    closer.flush()
    ids, stamps, poses = map(np.array, zip(*placed, strict=True))
    return Drive(
        ids=ids,
        stamps=stamps,
        poses=poses,
        ranges=np.interp(ids, list(ranges), list(ranges.values())),
        closures=_catch_up(closer, closures),
        jumps=jumps,
    )


def corrected(drive, noise):
    """Return the poses that fit a drive's graph best. The first one stays where it is."""
    return drive.graph(noise).optimise(drive.poses[0])


def _catch_up(closer, closures):
    for _ in range(closer.waiting):
        closures = closures + closer.search()
        gone = {(each.source, each.target) for each in closer.take_retracted()}
        closures = [each for each in closures if (each.source, each.target) not in gone]
    return closures
