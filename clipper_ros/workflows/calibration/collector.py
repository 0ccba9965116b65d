"""Turns streams of clouds into scenes: what every sensor saw while the rig stood in one place."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from numpy.typing import ArrayLike

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import MIN_POINTS
from clipper_ros.workflows.calibration.stillness import Standstill, is_usable, valid_points

Scene: TypeAlias = dict[str, Array]

# One second of most LiDARs, in which a Livox fills its field of view.
CLOUDS_PER_SCENE = 10
# A standstill that ends early still makes a scene with this many clouds of each sensor.
MIN_CLOUDS = 3


class SceneCollector:
    """Accumulates clouds in the order of their arrival, and gives one scene for each standstill.

    Stamps play no part, so each sensor may have its own clock and rate.

    Attributes:
        moves: how often a move has cut a standstill short.
    """

    def __init__(self, sensors: Iterable[str], clouds_per_scene: int = CLOUDS_PER_SCENE) -> None:
        self.moves = 0
        self._sensors = list(sensors)
        self._wanted = clouds_per_scene
        self._usable: set[str] = set()
        self._unusable: set[str] = set()
        # The last scene's place, for each sensor until it has left. The same place again would
        # only feign that scenes agree.
        self._taken: dict[str, Standstill] = {}
        self._may_be_moving = False
        self._clock = itertools.count()
        self.forget_clouds()

    def add(self, sensor: str, cloud: ArrayLike) -> Scene | None:
        """Take a sensor's next cloud. Return a scene if that completes or ends one."""
        points = valid_points(cloud, sensor)
        if not is_usable(points):
            self._unusable.add(sensor)
            return None
        self._usable.add(sensor)
        if sensor in self._taken and self._taken[sensor].admits(points):
            return None
        ended = None
        if not self._standstills[sensor].admits(points):
            ended = self._take(self._sensors, MIN_CLOUDS)
            self.forget_clouds()
            self.moves += 1
            self._may_be_moving = True
        self._taken.pop(sensor, None)
        self._standstills[sensor].add(points)
        now = next(self._clock)
        self._arrivals[sensor] = self._arrivals.get(sensor, (now, now))[0], now
        return ended or self._take(self._sensors, self._wanted)

    def pause(self, *, is_final: bool = False) -> Scene | None:
        """Return the scene that has begun, if there is one, when no clouds have come for a while.

        One cloud of each sensor is enough, unless the rig may be moving. If the pause `is_final`,
        sensors that have sent nothing usable are left out.
        """
        sensors = [name for name in self._sensors if name in self._usable or not is_final]
        scene = self._take(sensors, MIN_CLOUDS if self._may_be_moving else 1)
        if not any(each.clouds for each in self._standstills.values()):
            self._may_be_moving = False
        return scene

    def forget_clouds(self) -> None:
        """Drop a scene that has only begun, as before a time in which the rig may move unseen."""
        self._standstills = {sensor: Standstill(self._wanted) for sensor in self._sensors}
        self._arrivals: dict[str, tuple[int, int]] = {}  # Of the first cloud and the last.

    def blind_sensors(self) -> str:
        """Return a complaint about sensors that send nothing but empty clouds, or ""."""
        blind = ", ".join(sorted(self._unusable - self._usable))
        return blind and f"no cloud of {blind} has {MIN_POINTS} usable points; check the sensor"

    def waiting_for(self) -> str:
        """Return what the next scene waits for."""
        if self._taken:
            return f"move the rig until {', '.join(self._taken)} see another place"
        if self._may_be_moving and self._fewest_clouds(self._usable) < MIN_CLOUDS:
            return "the rig moves; let it stand still"
        return "collecting clouds"

    def _fewest_clouds(self, sensors: Iterable[str]) -> int:
        return min((len(self._standstills[sensor].clouds) for sensor in sensors), default=0)

    def _are_concurrent(self, sensors: list[str]) -> bool:
        """Return whether every sensor has stood since before the others were last heard."""
        firsts, lasts = zip(*(self._arrivals[sensor] for sensor in sensors), strict=True)
        return bool(max(firsts) < min(lasts))

    def _take(self, sensors: list[str], least: int) -> Scene | None:
        if len(sensors) < 2 or self._fewest_clouds(sensors) < min(least, self._wanted):
            return None
        if self._may_be_moving and self._wanted > 1 and not self._are_concurrent(sensors):
            return None
        self._taken = {sensor: self._standstills[sensor] for sensor in sensors}
        self._may_be_moving = True
        self.forget_clouds()
        return {sensor: standstill.merged() for sensor, standstill in self._taken.items()}


def scenes_of_snapshots(
    snapshots: Iterable[Mapping[str, ArrayLike]], clouds_per_scene: int = CLOUDS_PER_SCENE
) -> Iterator[Scene]:
    """Yield a scene for each run of snapshots between which no sensor has moved.

    A snapshot has clouds that are known to be from one place, so a single one makes a scene.
    """
    standstills: dict[str, Standstill] = {}
    for snapshot in snapshots:
        clouds = {name: valid_points(cloud, name) for name, cloud in snapshot.items()}
        if not all(standstills[n].admits(clouds[n]) for n in clouds if n in standstills):
            yield {name: each.merged() for name, each in standstills.items()}
            standstills = {}
        for name, points in clouds.items():
            standstills.setdefault(name, Standstill(clouds_per_scene)).add(points)
    if standstills:
        yield {name: each.merged() for name, each in standstills.items()}
