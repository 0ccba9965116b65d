"""The folder that a command leaves its results in."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from clipper_ros.errors import InputError
from clipper_ros.io.clouds.writers import PCD_TITLE
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.io.saving import begins_like, drafting, is_free, together
from clipper_ros.maps.store import database
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.report.figures import check_picture_path

MAP, PREVIOUS, CLOUD = "map.db", "map.previous.db", "map.pcd"
# The user does not choose these names, so only what begins as we write it is replaced.
_OURS = {
    ".g2o": rb"VERTEX_SE3:QUAT \d+( -?\d+\.\d{9}){7}\n",
    ".json": rb'\{\s+"format_version": \d+,\s+"(closures|sessions)": \[',
    ".pcd": re.escape(PCD_TITLE).encode(),
    ".png": rb"\x89PNG.*Matplotlib",
    ".tum": rb"-?\d+\.\d{9}( -?\d+\.\d{9}){7}\n",
}
_UNTITLED_CLOUD = rb"# \.PCD v0\.7\nVERSION 0\.7\nFIELDS x y z\n"


@contextmanager
def output_folder(
    path: PathLike, inputs: Iterable[PathLike | None], tell: Callable[[str], None]
) -> Iterator[OutputFolder]:
    """Make a folder. What is saved there appears together at the end, or after an error not at all.

    A file that is not ours, or is among the `inputs`, stays as it is, and `tell` gets a warning.
    """
    try:
        as_path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot be a folder: {error.strerror}; choose another", path) from None
    if not os.access(as_path(path), os.W_OK):
        raise InputError("cannot be written; choose another folder", path)
    with ExitStack() as locks, together(), ExitStack() as drafts:
        yield (folder := OutputFolder(as_path(path), inputs, tell, locks, drafts))
    for file in folder.outdated:
        with suppress(OSError):
            file.unlink()
    if folder.has_old_map:
        tell(f"the earlier {MAP} is kept as {PREVIOUS}")
    tell(f"saved {', '.join(folder.saved)} in {folder.path}")


class OutputFolder:
    """What `output_folder` yields. `saved` lists the names so far."""

    def __init__(
        self,
        path: Path,
        inputs: Iterable[PathLike | None],
        tell: Callable[[str], None],
        locks: ExitStack,
        drafts: ExitStack,
    ) -> None:
        self.path, self.has_old_map = path, False
        self.saved: list[str] = []
        self.outdated: list[Path] = []
        self._inputs = [as_path(each) for each in inputs if each]
        self._tell, self._locks, self._drafts = tell, locks, drafts

    def save(self, name: str, write: Callable[[Path], object]) -> None:
        """Have a file written, unless that would lose one, or needs a package that is missing."""
        try:
            self._check(path := self.path / name)
            if path.suffix == ".png":
                check_picture_path(path)
        except InputError as error:
            self._tell(f"warning: {name} is not written: {error}")
        else:
            write(path)
            self.saved.append(name)

    def remove(self, name: str) -> None:
        """Have an earlier run's file deleted, as this one has nothing to replace it with."""
        with suppress(InputError):
            self._check(self.path / name)
            self.outdated.append(self.path / name)

    def check_map(self) -> None:
        """Become the map's writer. Raise `InputError` if a new one would lose what is there."""
        path, previous = self.path / MAP, self.path / PREVIOUS
        for each in [path] if is_free(path) else [path, previous]:
            database.claim(each, self._locks)
            database.drop_stale_journal(each)
            if not is_free(each):
                MapFile(each).close()
        # A run that was killed as it put its map in place has left one file under both names.
        if not is_free(path) and self._is_input(previous) and not previous.samefile(path):
            raise InputError("is an input, and would be replaced; choose another folder", previous)

    def new_map(self) -> MapFile:
        """Begin the map, after `check_map`. The one that is there will be kept beside it."""
        path, self.has_old_map = self.path / MAP, not is_free(self.path / MAP)
        draft = self._drafts.enter_context(drafting(path, keep_as=self.path / PREVIOUS))
        self.saved.append(MAP)
        return self._drafts.enter_context(MapFile(path, draft=draft))

    def _check(self, path: Path) -> None:
        if self._is_input(path):
            raise InputError("it is an input of this run; choose another folder")
        if not (is_free(path) or begins_like(path, _OURS[path.suffix]) or _is_untitled_cloud(path)):
            raise InputError("another program's file has that name; move it, and run this again")

    def _is_input(self, path: Path) -> bool:
        return any(os.path.exists(e) and path.exists() and path.samefile(e) for e in self._inputs)


def _is_untitled_cloud(path: Path) -> bool:
    """Return whether a cloud is one of ours from before they had a title: saved after its map."""
    beside = path.with_name(MAP)
    is_later = beside.is_file() and beside.stat().st_mtime <= path.stat().st_mtime
    return is_later and begins_like(path, _UNTITLED_CLOUD)
