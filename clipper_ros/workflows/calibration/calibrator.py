"""`Calibrator`: scenes in, the pose of every sensor out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.errors import InputError
from clipper_ros.registration.result import Cause
from clipper_ros.workflows.calibration.chaining import place_sensors
from clipper_ros.workflows.calibration.fusion import fuse_scenes
from clipper_ros.workflows.calibration.result import LARGEST_RIG, Calibration, Mounting
from clipper_ros.workflows.calibration.stillness import valid_points

# Of each sensor, this many of the latest accepted scenes are remembered, and of the refused ones.
KEPT_SCENES, KEPT_REFUSALS = 100, 10

_SHARE_A_VIEW = "turn the rig until this sensor and a calibrated one see the same walls or poles"
# What a user with a rig can do about a refusal, beyond what `register` advises.
_ADVICE = {
    Cause.LOW_OVERLAP: _SHARE_A_VIEW,
    Cause.NO_MATCH: _SHARE_A_VIEW,
    Cause.DEGENERATE: f"if the scene has such things, {_SHARE_A_VIEW}",
    Cause.FREE_SPACE: f"keep the rig and the scene still, and {_SHARE_A_VIEW}",
    Cause.TOO_FEW_POINTS: "accumulate more clouds for each scene",
}


class Calibrator:
    """Finds the poses of the sensors named `sources` in the frame of the one named `target`.

    Args:
        guesses: a rough 4×4 `T_target_source` for any of the sources, by name. It settles ties,
            and a pose far from it is refused.

    Attributes:
        scenes: how many have been added.
    """

    def __init__(
        self, target: str, sources: Sequence[str], *, guesses: Mapping[str, ArrayLike] | None = None
    ) -> None:
        self._sensors = [target, *sources]
        self._guesses = checked_guesses(target, sources, guesses, least=1)
        self.scenes = 0
        self._target = target
        self._findings: dict[str, dict[int, Mounting]] = {name: {} for name in sources}

    def add_scene(self, clouds: Mapping[str, ArrayLike]) -> Calibration:
        """Take what the sensors saw from one place, each in its own frame. Return `result()`."""
        return self.record(self.survey(clouds)())

    def survey(self, clouds: Mapping[str, ArrayLike]) -> Callable[[], dict[str, Mounting]]:
        """Return the slow half of `add_scene`, which any thread may run. It changes nothing."""
        check_names(clouds, self._sensors)
        earlier = {name: each for name, each in self.result().mountings.items() if each.accepted}
        return partial(self._place, dict(clouds), earlier)

    def record(self, findings: Mapping[str, Mounting]) -> Calibration:
        """Take what a survey returned, as the other half of `add_scene`."""
        self.scenes += 1
        for name, finding in findings.items():
            kept = self._findings[name]
            kept[self.scenes] = finding
            alike = [number for number, each in kept.items() if each.accepted == finding.accepted]
            if len(alike) > (KEPT_SCENES if finding.accepted else KEPT_REFUSALS):
                del kept[alike[0]]
        return self.result()

    def result(self) -> Calibration:
        """Return what all scenes so far say together."""
        return Calibration(self._target, {name: self._mounting(name) for name in self._findings})

    def _place(
        self, clouds: Mapping[str, ArrayLike], earlier: Mapping[str, Mounting]
    ) -> dict[str, Mounting]:
        valid = {name: valid_points(clouds[name], name) for name in self._sensors if name in clouds}
        return place_sensors(valid, self._target, self._guesses, earlier)

    def _mounting(self, name: str) -> Mounting:
        if not self._findings[name]:
            detail = f"no scene has points of both {name} and {self._target}; check both sensors"
            return Mounting(accepted=False, reason=Cause.TOO_FEW_POINTS.because(detail))
        mounting = fuse_scenes(self._findings[name])
        advice = [text for cause, text in _ADVICE.items() if mounting.cause == cause]
        distance = math.hypot(*mounting.T_target_source[:3, 3])
        if mounting.scenes and distance > LARGEST_RIG:
            advice.append(f"the sensors are {distance:,.0f} m apart; clouds are expected in metres")
        return replace(mounting, remarks=(*mounting.remarks, *advice))


def checked_guesses(
    target: str, sources: Sequence[str], guesses: Mapping[str, ArrayLike] | None, *, least: int
) -> dict[str, Array]:
    """Return the guesses, once the rig has its `least` number of sources and each name once."""
    if isinstance(sources, str) or len(sources) < least or len({target, *sources}) <= len(sources):
        raise InputError(
            f"the target is {target!r} and the sources are {sources!r}; give a list of "
            f"{'one or more ' * least}sources, and name each sensor once"
        )
    check_names(guesses or {}, sources)
    return {name: as_transform(T, f"the guess for {name}") for name, T in (guesses or {}).items()}


def check_names(given: Iterable[str], known: Sequence[str]) -> None:
    """Raise an `InputError` for a sensor that is not `known`."""
    for name in given:
        if name not in known:
            raise InputError(f"there is no sensor {name!r} here; name one of {', '.join(known)}")
