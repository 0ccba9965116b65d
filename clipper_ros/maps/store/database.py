"""Opens the SQLite file of a map: for any number of readers, and for one writer at a time."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from clipper_ros.errors import InputError
from clipper_ros.io.files import naming
from clipper_ros.io.saving import is_free
from clipper_ros.maps.store import schema

# Seconds that a reader waits for a writer, and a writer for a reader.
READER_WAITS, WRITER_WAITS = 10.0, 0.1


def temporary() -> sqlite3.Connection:
    """Return an empty database in a file that ends with it. Fill it while `needing_room`."""
    return sqlite3.connect("", check_same_thread=False)


@contextmanager
def needing_room() -> Iterator[None]:
    """Turn the failure of SQLite's temporary files into an `InputError`."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise InputError(
            f"there is no room for temporary files ({error}); set TMPDIR to a folder that has "
            "twice the map's size free"
        ) from None


def unjournalled(draft: Path) -> sqlite3.Connection:
    """Open a draft. After a kill it is worth nothing, so it keeps no journal on disk."""
    database = sqlite3.connect(draft, check_same_thread=False)
    database.execute("PRAGMA journal_mode = MEMORY")
    database.execute("PRAGMA synchronous = OFF")
    return database


def initialise(database: sqlite3.Connection) -> None:
    """Make an empty database an empty map."""
    for statement in schema.empty_map():
        database.execute(statement)
    database.commit()


def drop_stale_journal(path: Path) -> None:
    """Delete a journal that has outlived its map. SQLite would play it into the next one."""
    if is_free(path):
        _remove(f"{os.path.realpath(path)}-journal")


def connect(path: Path, *, as_writer: bool) -> sqlite3.Connection:
    """Open a map that exists."""
    schema.check_header(path)
    # A reader may write too: it rolls back what a killed writer left half done.
    database = sqlite3.connect(
        f"{path.absolute().as_uri()}?mode=rw",
        timeout=WRITER_WAITS if as_writer else READER_WAITS,
        check_same_thread=False,
        uri=True,
    )
    database.execute("PRAGMA trusted_schema = OFF")
    return database


def is_busy(error: Exception) -> bool:
    """Return whether another connection was in the way. Python 3.10 gives no code but the text."""
    return isinstance(error, sqlite3.OperationalError) and error.args == ("database is locked",)


@contextmanager
def refusing(path: Path | None) -> Iterator[None]:
    """Turn whatever goes wrong in reading a map into an `InputError` that names the file."""
    with naming(path):
        try:
            yield
        except InputError:
            raise
        except sqlite3.OperationalError as error:
            raise InputError(
                f"cannot be read ({error}); if a writer was killed, copy it with its -journal file "
                "to a folder that can be written"
            ) from None
        except (sqlite3.Error, ValueError) as error:
            raise schema.damaged(error) from None


def claim(path: Path, resources: ExitStack) -> bool:
    """Become a map's one writer until the `resources` close. Return whether its folder allows it.

    The lock is on a file beside the map: on macOS and BSD, `flock` on the map itself would conflict
    with SQLite's own locks.
    """
    try:
        import fcntl
    except ImportError:  # Windows
        return True
    real = Path(os.path.realpath(path))
    lock = real.with_name(f".{real.name}.lock")
    with suppress(OSError):  # a folder that is missing or read-only, or has no locks
        while True:
            with ExitStack() as attempt:
                attempt.callback(os.close, handle := os.open(lock, os.O_CREAT, 0o666))
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    why = "another process is writing this map; stop it, or choose another file"
                    raise InputError(why, path) from None
                # The writer before may have deleted the file since it was opened.
                if lock.exists() and os.path.samestat(os.fstat(handle), lock.stat()):
                    attempt.callback(_remove, lock)
                    resources.push(attempt.pop_all())
                    return True
    return False


def _remove(path: Path | str) -> None:
    with suppress(OSError):
        os.unlink(path)
