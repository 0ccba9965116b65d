"""Find where the LiDARs of a rig sit, from cloud files or from a bag."""

from __future__ import annotations

import argparse
from contextlib import ExitStack

from clipper_ros import kernels
from clipper_ros.cli.arguments import POSE_HELP, parse_pose
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.cli.rig_input import BagInput, FileInput
from clipper_ros.errors import InputError
from clipper_ros.io.bags import open_bag
from clipper_ros.io.calibration.joints import accepted_joints
from clipper_ros.io.calibration.picture import plot_calibration
from clipper_ros.io.calibration.report import calibration_to_json, describe_calibration
from clipper_ros.io.calibration.stored import StoredRig, write_rig
from clipper_ros.io.figures import check_picture_path
from clipper_ros.io.skips import Skips
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration import Calibration, Calibrator, Mounting
from clipper_ros.workflows.calibration.collector import CLOUDS_PER_SCENE, MIN_CLOUDS, Scene
from clipper_ros.workflows.calibration.frames import check_frames, name_frames, obstacle

_NO_STANDSTILL = Cause.TOO_FEW_POINTS.because(
    f"the rig never stands still for {MIN_CLOUDS} usable clouds of all sensors at once; record "
    "while it stands, or give --clouds-per-scene 1 if the bag holds one cloud from each place"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", nargs="?", metavar="BAG", help="a recording; --source and --target then name topics")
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
        help=f"a rough T_target_source, once for each of the first sources: {POSE_HELP}",
    )
    add(
        "--source-frame",
        action="append",
        default=[],
        metavar="NAME",
        help="the frame's name in the output, once for each of the first sources",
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


def run(arguments: argparse.Namespace) -> Status:
    if arguments.plot is not None:
        check_picture_path(arguments.plot)
    if arguments.clouds_per_scene < 1:
        raise InputError(f"--clouds-per-scene is {arguments.clouds_per_scene}; give 1 or more")
    with ExitStack() as files:
        given = arguments.target, arguments.source, arguments.clouds_per_scene
        if arguments.bag is None:
            rig: FileInput | BagInput = FileInput(*given)
        else:
            rig = BagInput(files.enter_context(open_bag(arguments.bag, Skips(note))), *given)
        chosen = _by_source(rig, arguments.source_frame, "--source-frame")
        if arguments.target_frame is not None:
            chosen[rig.target] = arguments.target_frame
        check_frames(list(chosen.values()))
        calibration, shown = _calibrate(rig, _by_source(rig, arguments.guess, "--guess"))
    frames, notes = name_frames(rig.target, rig.frame_ids, chosen)
    for joint in accepted_joints(calibration, frames).values():
        if fault := obstacle(rig.parents, joint.parent, joint.child):
            notes.append(f"{fault}; use the new joint in place of that link, not beside it")
    for text in notes:
        note(text)
    emit((calibration_to_json if arguments.json else describe_calibration)(calibration, frames))
    _save(arguments, calibration, frames, shown)
    return Status.DONE if calibration.accepted else Status.REFUSED


def _by_source(rig: FileInput | BagInput, values: list[str], option: str) -> dict[str, str]:
    if len(values) > len(rig.sources):
        raise InputError(f"{option} is given more often than there are sources; give one for each")
    return dict(zip(rig.sources, values, strict=False))


def _calibrate(rig: FileInput | BagInput, guesses: dict[str, str]) -> tuple[Calibration, Scene]:
    """Return the result, and the first of the scenes that placed the most sensors."""
    poses = {name: parse_pose(text) for name, text in guesses.items()}
    calibrator = Calibrator(rig.target, rig.sources, guesses=poses)
    kernels.warm_up(note)
    shown: Scene = {}
    most_placed = -1
    for scene in rig.scenes():
        findings = calibrator.survey(scene)()
        calibrator.record(findings)
        placed = sum(finding.accepted for finding in findings.values())
        note(f"scene {calibrator.scenes}: {placed} of {len(rig.sources)} sources placed")
        if placed > most_placed:
            shown, most_placed = scene, placed
    if not shown:
        refusal = Mounting(accepted=False, reason=_NO_STANDSTILL)
        return Calibration(rig.target, dict.fromkeys(rig.sources, refusal)), shown
    return calibrator.result(), shown


def _save(
    arguments: argparse.Namespace, calibration: Calibration, frames: dict[str, str], scene: Scene
) -> None:
    if arguments.save is not None and calibration.accepted:
        write_rig(arguments.save, StoredRig().corrected(calibration, frames))
        note(f"saved {arguments.save}")
    elif arguments.save is not None:
        note(f"{arguments.save} is left as it was, since a sensor was refused")
    if arguments.plot is not None:
        plot_calibration(scene, calibration, frames, arguments.plot)
        note(f"saved {arguments.plot}")
