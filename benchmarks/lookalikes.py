"""Localising and merging in simulated buildings that repeat and change."""

import argparse
import functools
import itertools
import multiprocessing
import tempfile
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.buildings import KINDS, building, rebuilt
from benchmarks.closing import close_loops
from benchmarks.tables import head, row
from clipper_ros import warm_up
from clipper_ros.geometry.se3 import invert, pose_gap, to_euler
from clipper_ros.kernels import threads
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import save_cloud, trajectory
from clipper_ros.maps.index import Index
from clipper_ros.maps.plain import PlainMap
from clipper_ros.maps.site import Site
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.odometry.scan import Scan
from clipper_ros.simulation import Scene, pose, scan
from clipper_ros.simulation.drive import with_drift
from clipper_ros.workflows.localization import Localizer
from clipper_ros.workflows.mapping.clouds import merge_clouds
from clipper_ros.workflows.mapping.merging import merge
from clipper_ros.workflows.mapping.session import Session

# Each building is driven once with each of these.
EVENTS = ("none", "no odometry", "odometry fault", "wrong hint", "lift or kidnapping")
FAULTS = ("slips", "freezes", "overstates", "jumps", "restarts")
SCANS, STEP = 40, 1.0
# A pose is wrong past these metres and radians.
WRONG = 1.0, np.radians(5)
# A view tells two places apart if this share of its rays would end a metre elsewhere.
TELLING = 0.02
# A drive passes what it sees within so many metres. It has as many again to act on anything.
PASSING = 10.0
# The drives that are merged have so many scans, and the second is this far beside the first.
MERGED_SCANS, AGAIN = 30, pose(0.4, 0.25)


@dataclass
class Drive:
    """Along a building's route on some day. `truth` is within each scan's storey."""

    building: object
    day: int
    truth: np.ndarray
    storeys: np.ndarray
    odometry: list
    hint: np.ndarray | None = None
    fault: str = ""

    def in_map(self, k):
        return self.building.lifted(self.storeys[k]) @ self.truth[k]

    def scans(self):
        rng, scene = np.random.default_rng(self.day), functools.cache(self.building.scene)
        for T, storey in zip(self.truth, self.storeys, strict=True):
            yield scan(scene(storey, self.day), T, self.building.lidar, rng)


def half_turn(own):
    """Return the turn under which a building's shell is the same."""
    x, y, _ = own.fabric[4].centre
    return pose(2 * x, 2 * y, yaw=np.pi)


def faulty(poses, fault, start):
    """Return the odometry of some poses, with a fault from a scan on."""
    steps = invert(poses[:-1]) @ poses[1:]
    if fault == "overstates":
        steps = [T @ pose(yaw=0.26 * to_euler(T)[5]) for T in steps]
    elif fault in ("slips", "freezes"):
        steps[start : start + 5, :3, 3] *= 2 * (fault == "slips")
        steps[start : start + 5 * (fault == "freezes")] = np.eye(4)
    elif fault == "jumps":
        steps[start] = steps[start] @ pose(30, -18, yaw=0.3)
    odometry = [poses[0]]
    for k, step in enumerate(steps):
        odometry.append(np.eye(4) if fault == "restarts" and k == start else odometry[-1] @ step)
    return odometry


def draw(own, event, count=SCANS):
    """Return a building's drive with one of the `EVENTS`."""
    day = 1 + EVENTS.index(event)
    rng, way = np.random.default_rng([own.seed, day]), own.way(STEP)
    rows = rng.integers(len(way) - count) + np.arange(count)
    truth = way[rows] @ pose(0, rng.uniform(-0.3, 0.3), 0.05)
    storeys, when = np.full(count, rng.integers(own.storeys)), rng.integers(12, 22)
    planar = with_drift(truth, yaw=rng.normal(0, 1e-3), scale=rng.normal(0, 0.01))
    drive = Drive(own, day, truth, storeys, list(planar))
    other = (storeys[0] + 1) % own.storeys
    elsewhere = half_turn(own) if own.storeys == 1 else np.eye(4)
    if event == "no odometry":
        drive.odometry = [None] * count
    elif event == "odometry fault":
        drive.fault = rng.choice(FAULTS)
        drive.odometry = faulty(planar, drive.fault, when)
    elif event == "wrong hint":
        drive.hint = own.lifted(other) @ elsewhere @ truth[0]
    elif event == "lift or kidnapping":
        drive.hint = drive.in_map(0)
        storeys[when:], truth[when:] = other, elsewhere @ truth[when:]
    return drive


def ranges(own, scene, T):
    lidar = replace(own.lidar, range_noise=0, repeats=True)
    points = scan(scene, T, lidar, np.random.default_rng(0), organised=True)
    return np.nan_to_num(np.linalg.norm(points, axis=1), nan=lidar.max_range)


def tells_apart(drive, k, T_map_lidar):
    """Return whether a view differs from that at another pose, in what does not change."""
    own, storey = drive.building, drive.storeys[k]
    other = int(np.clip(T_map_lidar[2, 3] // own.lifted(1)[2, 3], 0, own.storeys - 1))
    x, y, *_, yaw = to_euler(T_map_lidar)
    level = pose(x, y, drive.truth[k, 2, 3], yaw=yaw)  # A slight tilt would move all far rings.
    true, claimed = (
        ranges(own, Scene((*own.fabric, *own.marks[s])) if own.change else own.scene(s, 0), T)
        for s, T in [(storey, drive.truth[k]), (other, level)]
    )
    is_open = (
        ranges(own, own.scene(storey, drive.day), drive.truth[k]) > np.fmin(true, claimed) - 0.1
    )
    return ((np.abs(true - claimed) > 1) & is_open).mean() >= TELLING


def passes_mark(drive):
    """Return the scan that is nearest to something unique, if the drive sees and passes that."""
    own, storey = drive.building, drive.storeys[0]
    (mark,), scene = own.marks[storey], own.scene(storey, drive.day)
    distances = np.linalg.norm(drive.truth[:, :2, 3] - mark.centre[:2], axis=1)
    T = drive.truth[k := int(distances.argmin())]
    without = Scene(tuple(each for each in scene.shapes if each != mark))
    is_seen = (np.abs(ranges(own, scene, T) - ranges(own, without, T)) > 1).mean() >= TELLING
    return k if distances[k] <= PASSING and is_seen and k < len(distances) - 1 else None


def follow(site, drive):
    """Return the fix at each scan, and the localiser's warning."""
    localizer = Localizer(site)
    if drive.hint is not None:
        localizer.hint(drive.hint)
    given = enumerate(zip(drive.scans(), drive.odometry, strict=True))
    return [localizer.add(x, T, k * 500_000_000) for k, (x, T) in given], localizer.warning


def judge(drive, fixes, warning):
    """Return the counts of one drive, by the table's columns."""
    driven = np.r_[0, np.minimum(np.linalg.norm(np.diff(drive.truth[:, :2, 3], axis=0), axis=1), 2)]
    driven, has_pose = driven.cumsum(), np.array([e.T_map_lidar is not None for e in fixes])
    wrong = [
        k
        for k in np.flatnonzero(has_pose)
        if np.greater(pose_gap(fixes[k].T_map_lidar, drive.in_map(k)), WRONG).any()
    ]
    told = next((k for k in wrong if tells_apart(drive, k, fixes[k].T_map_lidar)), None)
    counts = Counter(drives=1, wrong=bool(wrong), told=told is not None)
    counts["late"] = told is not None and driven[wrong[-1]] > driven[told] + PASSING
    if drive.hint is None and (k := passes_mark(drive)) is not None:
        counts["passes"] = 1
        counts["found"] = has_pose[driven <= driven[k] + PASSING].any() and not wrong
    if drive.fault and has_pose[:12].any():
        counts["faults"], counts["kept"] = 1, has_pose[has_pose.argmax() :].all()
    return Counter({name: int(value) for name, value in counts.items()})


def site_of(own):
    cloud = own.cloud()
    return Site(Index.temporary(lambda take: take(cloud)))


def _drives(seed):
    site = site_of(own := building(seed))
    drives = [draw(own, event) for event in EVENTS]
    return seed, [judge(drive, *follow(site, drive)) for drive in drives]


COLUMNS = {
    "drives": "drives",
    "wrong": "with a wrong pose",
    "told": "of those, see what tells the places apart",
    "late": "and are still wrong 10 m on",
    "passes": "pass something unique",
    "found": "and track within 10 m",
    "faults": "track before a fault",
    "kept": "and lose no pose",
}


def print_drives(pool, seeds):
    results = pool.map(_drives, seeds, 1)
    head("drives with", *COLUMNS.values())
    for k, event in enumerate(EVENTS):
        total = sum((counts[k] for _, counts in results), Counter())
        row(event, *(total[name] for name in COLUMNS))
    head("building", *COLUMNS.values())
    for k, kind in enumerate(KINDS):
        total = sum((e for seed, counts in results if seed % 4 == k for e in counts), Counter())
        row(kind.__name__.replace("_", " "), *(total[name] for name in COLUMNS))
    for seed, counts in results:
        for event, each in zip(EVENTS, counts, strict=True):
            is_false = each["wrong"] and event in EVENTS[:3]
            if (
                is_false
                or each["late"]
                or each["found"] < each["passes"]
                or each["kept"] < each["faults"]
            ):
                print(f"seed {seed}, {event}: {dict(+each)}")


def mapped(files, own, day, poses):
    """Return the atlas of a drive on the lowest storey, whose odometry begins at its origin."""
    rng, scene = np.random.default_rng(day), own.scene(0, day)
    odometry = with_drift(invert(poses[0]) @ poses, yaw=rng.normal(0, 1e-3), scale=0.01)
    scans = (
        Scan(scan(scene, T, own.lidar, rng), None, at)
        for T, at in zip(poses, odometry, strict=True)
    )
    atlas = Atlas(files.enter_context(MapFile(None, as_writer=True)))
    close_loops(scans, Session(atlas).closer)
    return atlas


def is_right(T):
    return "wrongly" if np.greater(pose_gap(T, AGAIN), WRONG).any() else "rightly"


def merged_maps(files, atlases):
    result = Atlas(files.enter_context(MapFile(None, as_writer=True)))
    if (outcome := merge(atlases, result)[1]).reason:
        return outcome.reason
    ends = [trajectory(result, k)[1][MERGED_SCANS // 2] for k in (0, outcome.sessions[0])]
    return is_right(invert(ends[0]) @ ends[1])


def merged_clouds(files, atlases):
    folder = files.enter_context(tempfile.TemporaryDirectory())
    for k, atlas in enumerate(atlases):
        save_cloud(f"{folder}/{k}.pcd", atlas)
    outcome = merge_clouds([PlainMap(f"{folder}/{k}.pcd") for k in (0, 1)], lambda _: None)[1]
    first, second = (trajectory(each, 0)[1][MERGED_SCANS // 2] for each in atlases)
    return outcome.reason or is_right(invert(first) @ outcome.T_map_input @ second)


def merged(seed):
    """Return what `merge` makes of another day, and of another building that shares its mark.

    Every fifth seed is also merged as plain clouds.
    """
    own = building(seed)
    way = own.way(1.3)
    nearest = np.linalg.norm(way[:, :2, 3] - own.marks[0][0].centre[:2], axis=1).argmin()
    first = np.clip(nearest - MERGED_SCANS // 3, 0, len(way) - MERGED_SCANS)
    poses = way[first : first + MERGED_SCANS]
    with ExitStack() as files:
        known = mapped(files, own, 0, poses)
        others = [
            mapped(files, e, 1, poses @ AGAIN) for e in (own, rebuilt(own, poses, way[nearest]))
        ]
        joins = (merged_maps, merged_clouds) if seed % 5 == 0 else (merged_maps,)
        return [join(files, [known, each]) for join in joins for each in others]


def print_merges(pool, seeds):
    results = pool.map(merged, seeds, 1)
    head("pairs", "as", "count", "merged", "of those, wrongly", "left out as contradicted")
    kinds = itertools.product(
        ("map.db", "clouds"), ("days in one building", "buildings that differ")
    )
    for k, (form, name) in enumerate(kinds):
        outcomes = Counter(each[k] for each in results if each[k:])
        wrong = outcomes["wrongly"] + k % 2 * outcomes["rightly"]
        contradicted = sum(count for why, count in outcomes.items() if "contradicts" in why)
        joined = outcomes["rightly"] + outcomes["wrongly"]
        row(name, form, outcomes.total(), joined, wrong, contradicted)
    for seed, outcomes in zip(seeds, results, strict=True):
        if outcomes[0] != "rightly" or "wrongly" in outcomes or "rightly" in outcomes[1::2]:
            print(f"seed {seed}:", "; ".join(each[:40] for each in outcomes))


def main():
    parts = {"drives": print_drives, "merges": print_merges}
    parser = argparse.ArgumentParser("python -m benchmarks.lookalikes", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seed", type=int, default=0, help="that of the first building")
    parser.add_argument("--buildings", type=int, default=100)
    arguments = parser.parse_args()
    warm_up()
    threads.thread_count = lambda: 1
    with multiprocessing.get_context("fork").Pool() as pool:
        for part in arguments.only:
            parts[part](pool, range(arguments.seed, arguments.seed + arguments.buildings))


if __name__ == "__main__":
    main()
