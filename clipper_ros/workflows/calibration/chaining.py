"""Places the sensors of one scene: against the target, or else through one that is placed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import invert, pose_gap
from clipper_ros.geometry.uncertain_pose import UncertainPose
from clipper_ros.registration.prepared import prepare
from clipper_ros.registration.result import Cause, Registration
from clipper_ros.workflows.calibration.pairs import register_sensors, restart_scatter
from clipper_ros.workflows.calibration.polish import polish
from clipper_ros.workflows.calibration.result import Mounting

# Of a sensor's refusals, these show that it shares a view with the other, and so tell the most.
TELLING_CAUSES = (Cause.AMBIGUOUS, Cause.DEGENERATE, Cause.MIRRORED)
# No rough guess is this far off. Opposite ends of a hall, which can pass for one, are further.
FAR_SHIFT, FAR_ANGLE = 2.0, math.radians(45)

_TARGET = Mounting(accepted=True, reason="", T_target_source=np.eye(4), covariance=np.zeros((6, 6)))


def place_sensors(
    clouds: Mapping[str, Array],
    target: str,
    guesses: Mapping[str, Array],
    earlier: Mapping[str, Mounting],
) -> dict[str, Mounting]:
    """Return what this scene says of each sensor but the target, by the shortest chain.

    `earlier` mountings, from other scenes, settle ties, and serve as links where this scene
    cannot place them.
    """
    prepared = {name: prepare(cloud) for name, cloud in clouds.items()}
    hints = {**{name: each.T_target_source for name, each in earlier.items()}, **guesses}
    placed: dict[str, Mounting] = {}
    refusals: dict[str, list[Mounting]] = {name: [] for name in clouds if name != target}
    links, used = ([(target, _TARGET)] if target in clouds else []), {target}
    while links := links or [(n, m) for n, m in earlier.items() if n in clouds and n not in used]:
        link, base = links.pop(0)
        used.add(link)
        via = () if link == target else (*base.via, link)
        for name in [name for name in refusals if name not in placed and name not in via]:
            guess = invert(base.T_target_source) @ hints[name] if name in hints else None
            result = register_sensors(prepared[name], prepared[link], guess)
            if result.accepted and guess is not None and name in guesses:
                result = _held_against(guess, result)
            if result.accepted:
                scatter = restart_scatter(prepared[name], prepared[link], result)
                result = replace(result, covariance=result.covariance + scatter)
                fine = replace(result, T_target_source=polish(clouds[name], clouds[link], result))
                placed[name] = _chained(base, fine, via)
                links.append((name, placed[name]))
            else:
                refusals[name].append(_chained(base, result, via))
    return {
        name: placed.get(name) or _most_telling(refusals[name])
        for name in refusals
        if name in placed or refusals[name]
    }


def _held_against(guess: Array, result: Registration) -> Registration:
    shift, angle = pose_gap(result.T_target_source, guess)
    if shift < FAR_SHIFT and angle < FAR_ANGLE:
        return result
    reason = Cause.AMBIGUOUS.because(
        f"the pose that fits is {shift:.1f} m and {math.degrees(angle):.0f} deg from the guess; "
        "correct the guess, or the sensors share no view and see things that look alike"
    )
    return replace(result, accepted=False, reason=reason)


def _chained(base: Mounting, result: Registration, via: tuple[str, ...]) -> Mounting:
    """Return `result`, a pose in the frame of the sensor at `base`, in the target's frame."""
    link = UncertainPose(base.T_target_source, base.covariance)
    pose = link @ UncertainPose(result.T_target_source, result.covariance)
    against = f" (matched with {via[-1]} as the target)" if via and result.reason else ""
    return Mounting(
        accepted=result.accepted,
        reason=result.reason + against,
        T_target_source=pose.T,
        covariance=pose.covariance,
        via=via,
        scenes=int(result.accepted),
    )


def _most_telling(refusals: list[Mounting]) -> Mounting:
    telling = (each for each in refusals if each.cause in TELLING_CAUSES)
    return next(telling, refusals[0])
