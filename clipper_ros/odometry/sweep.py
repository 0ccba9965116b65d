"""A scan as an odometry takes it: a clean sample of its points, and when each was seen."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import clean_sample
from clipper_ros.odometry.deskewing import as_times, seconds_of, straighten
from clipper_ros.registration.scans.screening import screen_clouds

# A small room with a view through its door passes for the vehicle's own body. That has happened if
# the body takes this many times its usual share of a scan, and so much more.
GROWN, SPARE = 1.5, 0.03


class Sweep:
    """Times that span no sweep, such as a simulator's zeros, count as none.

    Attributes:
        body_share: what looks like the vehicle's own body.
        refusal: why it can fix no pose, or "".
        middle, duration: seconds from the stamp to its middle, and that it lasts; 0 if untimed.
    """

    def __init__(
        self, scan: ArrayLike, stamp_ns: int, times: ArrayLike | None, usual_body: float
    ) -> None:
        cloud = clean_sample(scan)
        self.body_share = cloud.body_share
        if cloud.body_share > GROWN * usual_body + SPARE:
            cloud = clean_sample(scan, has_body=False)
        given = None if times is None else as_times(times, scan)[cloud.rows]
        self.refusal, self.middle, self.duration = screen_clouds(cloud), 0.0, 0.0
        self._points = cloud.points + cloud.centre.astype(np.float32)
        self._seconds = None if self.refusal else seconds_of(given, stamp_ns)
        if self._seconds is not None:
            self.middle, self.duration = float(self._seconds.mean()), float(np.ptp(self._seconds))

    def points(self, velocity: Array | None = None) -> Array:
        """Return the float32 points as seen from the `middle`, for a twist a second."""
        if self._seconds is None or velocity is None:
            return self._points
        return straighten(self._points, self._seconds - self.middle, velocity)
