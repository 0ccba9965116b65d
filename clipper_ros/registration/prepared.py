"""`prepare`: a cloud that keeps what was computed about it, for matching many times."""

from __future__ import annotations

from numpy.typing import ArrayLike

from clipper_ros.features.cleaning import clean
from clipper_ros.features.scales import Scales


class PreparedCloud:
    """What `prepare` returns. It has no public members, and threads may share it."""

    def __init__(self, scales: Scales) -> None:
        self._scales = scales


def prepare(cloud: ArrayLike) -> PreparedCloud:
    """Return a cloud that `register` takes on either side, and describes only once.

    The results are those of the plain array, which may change afterwards without harm.

    Raises:
        InputError: if `cloud` is not (n, 3) numbers.
    """
    return PreparedCloud(as_scales(cloud, "cloud"))


def as_scales(cloud: ArrayLike | PreparedCloud, name: str) -> Scales:
    """Return what is known of a cloud, prepared or not. Errors call it `name`."""
    return cloud._scales if isinstance(cloud, PreparedCloud) else Scales(clean(cloud, name))
