"""`read_map`: a map.db or a plain cloud, ready to locate scans in."""

from __future__ import annotations

import functools
import logging
import os
from pathlib import Path

from clipper_ros.errors import InputError
from clipper_ros.io.clouds.formats import visit_cloud
from clipper_ros.io.files import PathLike, as_path, reading
from clipper_ros.maps import cache
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.site import Site
from clipper_ros.maps.store import schema
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.maps.views import pieces_of


def read_map(path: PathLike) -> Site:
    """Open a map.db of ours, or any cloud that `read_cloud` takes, in any frame.

    The first time, the map is described, and that is cached. The file itself is never changed.

    Raises:
        InputError: if the file is missing, damaged, foreign, newer or nearly empty.
    """
    file = as_path(path)
    if os.path.isfile(file / "map.db"):
        file /= "map.db"
    elif file.suffix.lower() in (".yaml", ".yml", ".pgm"):
        raise InputError(f"{file}: a 2D grid cannot serve as the map; give a map.db or a cloud")
    if file.suffix.lower() == ".db" or schema.is_database(file):
        with MapFile(file) as store:
            atlas = open_atlas(store)
            if remark := left_out(atlas):
                logging.getLogger("clipper_ros").warning("%s: %s", file, remark)
            places = atlas.places(atlas.main())
            poses = atlas.poses(places)
            name = f"{store.fingerprint % 2**64:x}x{len(places)}"
            return Site(cache.index_for(name, pieces_of(store, places, poses)))
    return _read_cloud(file)


def open_atlas(store: MapFile) -> Atlas:
    """Return the graph of a map that is not empty."""
    atlas = Atlas(store)
    if not atlas.main():
        raise InputError(f"{store.path}: the map has no places yet; drive further while mapping")
    return atlas


def left_out(atlas: Atlas) -> str:
    """Return a remark on the sessions that are not in the map's frame, or ""."""
    apart = sorted(number for part in atlas.parts()[1:] for number in part)
    return (
        f"left out, as no closure joins them to the map: sessions {', '.join(map(str, apart))}"
        if apart
        else ""
    )


def _read_cloud(file: Path) -> Site:
    with reading(file) as stream:
        name = cache.digest(stream) + "".join(filter(str.isalnum, "".join(file.suffixes)))[-8:]
    try:
        return Site(cache.index_for(name, functools.partial(visit_cloud, file)))
    except InputError as error:
        if str(error).startswith(f"{file}: "):
            raise
        raise InputError(f"{file}: {error}") from None
