"""Find where the LiDARs of a rig sit, standing or from a drive, or check that they still do."""

from __future__ import annotations

import argparse
from collections import deque
from contextlib import ExitStack

from clipper_ros import kernels
from clipper_ros.arrays import Array
from clipper_ros.cli.arguments import POSE_HELP, add_flags, parse_pose
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.cli.rig_input import rig_in_bag, rig_in_files, scenes_in_bag, scenes_in_files
from clipper_ros.errors import InputError
from clipper_ros.io.bags import open_bag
from clipper_ros.io.rig import check_frames, read_rig, update_rig
from clipper_ros.io.skips import Skips
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.odometry.recordings.reader import Recording
from clipper_ros.registration.result import Cause
from clipper_ros.report.before_after import plot_calibration
from clipper_ros.report.calibration import calibration_to_json, describe_calibration
from clipper_ros.report.figures import check_picture_path
from clipper_ros.workflows.calibration import Calibration, Calibrator, DriveCalibrator, Mounting
from clipper_ros.workflows.calibration.checking import check_rig
from clipper_ros.workflows.calibration.collector import CLOUDS_PER_SCENE, MIN_CLOUDS, Scene
from clipper_ros.workflows.calibration.joints import (
    BASE,
    BASE_LINK,
    accepted_rig,
    name_frames,
    obstacle,
)

ODOMETRY_AHEAD_NS = 2 * 10**9
_NO_STANDSTILL = Cause.TOO_FEW_POINTS.because(
    f"the rig never stands still for {MIN_CLOUDS} usable clouds of all sensors at once; record "
    "while it stands, give --odometry for a drive, or give --clouds-per-scene 1 if the bag holds "
    "one cloud from each place"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", nargs="?", metavar="BAG", help="a recording; --source and --target then name topics")
    add("surplus", nargs="*", help=argparse.SUPPRESS)
    add(
        "--source",
        action="append",
        nargs="+",
        default=[],
        metavar="FILE",
        help="the clouds of a sensor whose pose is sought; repeat the option for further sensors",
    )
    add(
        "--target",
        action="extend",
        nargs="+",
        default=[],
        metavar="FILE",
        help="the clouds of the reference sensor, from the same places in the same order",
    )
    add(
        "--guess",
        action="append",
        default=[],
        metavar="POSE",
        help=f"a rough T_target_source, repeated in the order of --source: {POSE_HELP}",
    )
    add(
        "--source-frame",
        action="append",
        default=[],
        metavar="NAME",
        help="the frame's name in the output; repeat it in the order of --source",
    )
    add("--target-frame", metavar="NAME", help="the same for the target")
    add(
        "--clouds-per-scene",
        type=int,
        default=CLOUDS_PER_SCENE,
        metavar="N",
        help="clouds of each sensor to accumulate while the rig stands (default: %(default)s)",
    )
    add("--json", action="store_true", help="print the result as JSON")
    add("--save", metavar="FILE", help="store an accepted result as YAML, for calibration_node")
    add("--plot", metavar="FILE", help="save a before-and-after picture")
    add("--check", metavar="FILE", help="say whether a stored calibration still holds")
    drive = parser.add_argument_group("from a drive, with the poses of the vehicle's base")
    add_flags(drive.add_mutually_exclusive_group(), DriveOptions, "odometry", "odom_frame")
    drive.add_argument(
        "--base-height", type=float, metavar="METRES", help="how high the base is above the ground"
    )
    drive.add_argument("--base-frame", metavar="NAME", help="the base's name in the output")


def run(arguments: argparse.Namespace) -> Status:
    if arguments.surplus:
        raise InputError("there is more than one bag; for clouds, give --source FILE --target FILE")
    if arguments.plot is not None:
        check_picture_path(arguments.plot)
    if arguments.clouds_per_scene < 1:
        raise InputError(f"--clouds-per-scene is {arguments.clouds_per_scene}; give 1 or more")
    is_drive = arguments.odometry is not None or arguments.odom_frame is not None
    if not is_drive and (arguments.base_height is not None or arguments.base_frame is not None):
        raise InputError("the base is found from a drive; give --odometry too")
    stored = None if arguments.check is None else read_rig(arguments.check)
    with ExitStack() as files:
        given, skips = (arguments.target, arguments.source), Skips(note)
        if arguments.bag is None:
            rig = rig_in_files(*given, skips, is_drive=is_drive)
        else:
            bag = files.enter_context(open_bag(arguments.bag, skips))
            rig = rig_in_bag(*given, bag, is_drive=is_drive)
        target, *sources = rig.sensors
        chosen = _by_source(sources, arguments.source_frame, "--source-frame")
        if arguments.target_frame is not None:
            chosen[target] = arguments.target_frame
        if stored and rig.files:  # Files have no frames, so they take the stored.
            names = [stored.target, *(joint.child for joint in stored.joints)]
            chosen = dict(zip(rig.sensors, names, strict=False)) | chosen
            for name, paths in zip(sources, arguments.source, strict=True):
                if name in chosen:
                    note(f"{paths[0]} is taken for {chosen[name]}")
        check_frames(list(chosen.values()))
        texts = _by_source(sources, arguments.guess, "--guess")
        guesses = {name: parse_pose(text) for name, text in texts.items()}
        if is_drive:
            options = DriveOptions(odometry=arguments.odometry, odom_frame=arguments.odom_frame)
            base_frame, poses = rig.odometry(options).base()
            calibration, shown = _from_drive(rig, guesses, poses, arguments.base_height)
        else:
            calibration, shown = _standing(rig, guesses, arguments.clouds_per_scene)
        parents = rig.static_parents()
    frames, notes = name_frames(target, rig.frame_ids, chosen)
    if is_drive:
        unnamed = stored.base.parent if stored and stored.base else BASE_LINK
        frames[BASE] = (arguments.base_frame or base_frame or unnamed).lstrip("/")
        check_frames([frames[name] for name in (BASE, *sources)])
    for joint in accepted_rig(calibration, frames).all_joints():
        if not stored and (fault := obstacle(parents, joint.parent, joint.child)):
            notes.append(f"{fault}; use the new joint in place of that link, not beside it")
    for text in filter(None, [*notes, skips.summary() if is_drive else ""]):
        note(text)
    checks = check_rig(stored, calibration, frames) if stored else None
    if arguments.json:
        emit(calibration_to_json(calibration, frames, checks))
    elif checks is None:
        emit(describe_calibration(calibration, frames))
    else:
        emit("".join(f"{frame} {each.describe()}\n" for frame, each in checks.items()))
    _save(arguments, calibration, frames, shown)
    if checks is None:
        return Status.DONE if calibration.accepted else Status.REFUSED
    states = {each.state for each in checks.values()} or {"unknown"}
    if "moved" in states:
        return Status.REFUSED
    return Status.UNDECIDED if "unknown" in states else Status.DONE


def _by_source(sources: list[str], values: list[str], option: str) -> dict[str, str]:
    if len(values) > len(sources):
        raise InputError(f"{option} is given more often than there are sources; give one for each")
    return dict(zip(sources, values, strict=False))


def _from_drive(
    rig: Recording, guesses: dict[str, Array], poses: list[tuple[int, Array]], height: float | None
) -> tuple[Calibration, Scene]:
    target, *sources = rig.sensors
    calibrator = DriveCalibrator(target, sources, guesses=guesses, base_height=height)
    for name, paths in rig.files.items():
        rig.stamps[name] = stamps = rig.stamps[name] or [stamp_ns for stamp_ns, _ in poses]
        if len(stamps) != len(paths):
            raise InputError(
                f"{paths[0].parent}: the names of its {len(paths)} clouds are no stamps, and the "
                f"odometry has {len(poses)} poses; name each cloud by its time, such as "
                "1700000000.25.pcd"
            )
    kernels.warm_up(note)
    waiting = deque(poses)
    for scan in (each for each in rig.scans(timed=None) if not each.why_no_pose):
        assert scan.stamp_ns is not None
        while waiting and waiting[0][0] <= scan.stamp_ns + ODOMETRY_AHEAD_NS:
            calibrator.add_odometry(*waiting.popleft())
        calibrator.add_cloud(scan.sensor, scan.points, scan.stamp_ns, scan.times)
        calibrator.update()
    while calibrator.update(is_final=True):
        pass
    return calibrator.result(), calibrator.scene


def _standing(
    rig: Recording, guesses: dict[str, Array], clouds_per_scene: int
) -> tuple[Calibration, Scene]:
    """Return the result, and the first of the scenes that placed the most sensors."""
    target, *sources = rig.sensors
    calibrator = Calibrator(target, sources, guesses=guesses)
    kernels.warm_up(note)
    shown: Scene = {}
    most_placed = -1
    for scene in (scenes_in_bag if rig.bag else scenes_in_files)(rig, clouds_per_scene):
        findings = calibrator.survey(scene)()
        calibrator.record(findings)
        placed = sum(finding.accepted for finding in findings.values())
        note(f"scene {calibrator.scenes}: {placed} of {len(sources)} sources placed")
        if placed > most_placed:
            shown, most_placed = scene, placed
    if not shown:
        refusal = Mounting(accepted=False, reason=_NO_STANDSTILL)
        return Calibration(target, dict.fromkeys(sources, refusal)), shown
    return calibrator.result(), shown


def _save(
    arguments: argparse.Namespace, calibration: Calibration, frames: dict[str, str], scene: Scene
) -> None:
    rig = accepted_rig(calibration, frames)
    if arguments.save is not None and calibration.accepted and rig.target:
        if warning := update_rig(arguments.save, rig):
            note(f"warning: {warning}")
        note(f"saved {arguments.save}")
    elif arguments.save is not None:
        why = "there is no joint" if calibration.accepted else "a sensor was refused"
        note(f"{arguments.save} is left as it was, since {why}")
    if arguments.plot is not None:
        plot_calibration(scene, calibration, frames, arguments.plot)
        note(f"saved {arguments.plot}")
