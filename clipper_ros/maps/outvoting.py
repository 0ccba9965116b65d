"""Which of some places are out, by the `count` of each over the same views.

In a table of two places, the row is the winner and the column the loser. A place is *vouched* for
by a hint or by its past. Little is needed against such a one, as that only begins a search.
"""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.maps.contradictions import (
    BUILDING,
    BUILDING_FITS,
    BUILDING_SHARE,
    FOREIGN,
    LEVEL_SHARE,
    MISSED,
    NEARLY_ALL,
    SHARE,
    THINGS,
    THINGS_FIT,
    UNKNOWN,
)

# A rival has these shares of the share that fits the best: of the building, of all that stands, and
# of what is level. It needs less if it is vouched for.
ALIKE, VOUCHED = np.array([0.8, 0.65, 0.5]), 0.4
# If it takes the LiDAR to be upside down, it needs this share of the best that does not.
FAR_FETCHED = 0.95
# A place loses with so many more blocks against it, on top of a multiple of the winner's and of
# their root: of the building, and of things.
LEAD, FACTOR, CHANCE = np.array([2.2, 6.0]), np.array([1.0, 3.0]), np.array([3.0, 1.0])
# So many of the building's blocks contradict even the right place, for each that fits.
STRAY_SHARE = 0.02
# Where nearly all of a scan fits, so many blocks are enough if they fit there and not at the other.
EXPLAINED = 3.0
# A place may just be less fully mapped than another. It is out once its share is so much lower, and
# twice as much does not fit. Shares within the second are the same.
OUTSHONE, AS_MUCH = 0.1, 0.015
# Things are as mapped if so many contradict for each that fits, in each of up to so many views.
MOVED, RECENT = 0.06, 4
# Where this share fits, a place wins by less: by things against one that is vouched for, and by so
# many tall voxels a view that it holds, where the other has open floor.
CLEARLY, HELD = 0.9, 25.0


def are_alike(counts: Array, is_vouched: Array, is_upright: Array, is_high: Array) -> Array:
    """Return which places explain about as much as any."""
    shares = counts[:, [BUILDING_SHARE, SHARE, LEVEL_SHARE]]
    # Walls alone would also fit with the LiDAR in mid-air, or sunk into the floor.
    is_grounded = shares[:, 2] >= ALIKE[2] * shares[:, 2].max()
    best = shares[(shares[:, 1] * is_grounded).argmax()]
    least = np.where(is_vouched[:, None], VOUCHED, ALIKE) * best
    ordinary = shares[(shares[:, 1] * is_upright).argmax()] * is_upright.any()
    is_likely = (shares >= FAR_FETCHED * ordinary)[:, :2].all(axis=1)
    # A LiDAR that hangs is still nearer to the floor than to the ceiling.
    is_likely &= ~is_high | (shares[:, 1] > ordinary[1] + AS_MUCH)
    return np.asarray((shares >= least).all(axis=1) & (is_upright | is_vouched | is_likely))


def are_beaten(counts: Array, is_alike: Array, is_vouched: Array, views: int, most: int) -> Array:
    """Return which places are out after so many of at `most` so many views."""
    contest = _Contest(counts, is_vouched, views)
    beats = contest.by_the_building() | contest.by_things(has_all_views=views == most)
    return np.asarray(~is_alike | beats[is_alike].any(axis=0))


class _Contest:
    def __init__(self, counts: Array, is_vouched: Array, views: int) -> None:
        self._counts, self._is_vouched, self._views = counts, is_vouched, views
        against, shares = counts[:, :2], counts[:, SHARE]
        self._fits = shares * counts[:, BUILDING_FITS : UNKNOWN + 1].sum(axis=1).max()
        noise = CHANCE * np.sqrt(against) + np.outer(counts[:, BUILDING_FITS], (STRAY_SHARE, 0))
        self._leads = against >= (LEAD + FACTOR * against + noise)[:, None]
        # Where the map knows nothing, nothing contradicts.
        self._leads[..., THINGS] &= self._fits[:, None] > self._fits
        self._is_no_worse = against[:, BUILDING, None] <= against[:, BUILDING] + LEAD[BUILDING] / 2
        self._outshines = (
            (shares[:, None] >= shares + OUTSHONE)
            & (1 - shares >= 2 * (1 - shares[:, None]))
            & ((views >= RECENT) | is_vouched)
        )
        # Otherwise the pallets of another rack may just fit better.
        self._is_whole = counts[:, BUILDING_SHARE, None] >= NEARLY_ALL

    def by_the_building(self) -> Array:
        """Walls contradict the loser, or fit it much less, or it lacks what the winner holds."""
        walls, foreign, missed = self._counts[:, [BUILDING_SHARE, FOREIGN, MISSED]].T
        # Stacks of pallets pass for walls. No place wins by those at which less of the building
        # fits, nor against one in which all else is as mapped.
        leads = self._leads[..., BUILDING] & (walls[:, None] >= walls - AS_MUCH)
        leads &= ~self._leads[..., THINGS].T
        outshines = self._outshines & (walls[:, None] >= walls + OUTSHONE * 0.75)
        outshines &= self._is_whole | ~self._is_vouched
        holds = (foreign >= HELD + 3 * foreign[:, None]) & (missed >= HELD + missed[:, None])
        holds &= (walls[:, None] >= CLEARLY) & self._is_no_worse
        holds &= self._fits[:, None] >= self._fits  # The loser's map may just lack that one face.
        return np.asarray(leads | outshines | holds)

    def by_things(self, *, has_all_views: bool) -> Array:
        """Where things have moved, some wrong place matches them better by chance.

        So they decide only for a place in which nearly all are as mapped, in all views, and only
        if the building does not lean the other way.
        """
        things, fitting, walls, shares = self._counts[
            :, [THINGS, THINGS_FIT, BUILDING_SHARE, SHARE]
        ].T
        explains = things >= EXPLAINED + FACTOR[THINGS] * things[:, None]
        explains &= self._fits[:, None] >= self._fits + EXPLAINED
        explains &= (shares >= NEARLY_ALL)[:, None]
        # Where more things were mapped, more of any day's fit. But then more have gone, too.
        outshines = self._outshines & self._is_whole & (2 * things[:, None] <= things + 1)
        # Once one thing has moved, so may a few more. Then nothing less than a full lead will do.
        edges = (explains | outshines) & ((things < 1)[:, None] | self._is_vouched)
        is_as_mapped = has_all_views & (things <= MOVED * min(self._views, RECENT) * fitting + 0.5)
        may_judge = np.where(self._is_vouched, shares[:, None] >= CLEARLY, is_as_mapped[:, None])
        may_judge &= self._is_no_worse & (walls[:, None] >= FAR_FETCHED * walls)
        return np.asarray((self._leads[..., THINGS] | edges) & may_judge)
