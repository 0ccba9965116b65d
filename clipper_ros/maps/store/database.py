"""Opens the SQLite file of a map: for any number of readers, and for one writer at a time."""

from __future__ import annotations

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from clipper_ros.errors import InputError
from clipper_ros.io.files import writing
from clipper_ros.maps.store import schema

# Seconds that a reader waits for a writer, and a writer for a reader.
READER_WAITS, WRITER_WAITS = 10.0, 0.1


def is_new(path: Path) -> bool:
    """Return whether there is no map yet: no file, or an empty one."""
    return not os.path.exists(path) or (path.is_file() and path.stat().st_size == 0)


def create(path: Path) -> None:
    """Write an empty map, whole or not at all."""
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "map.db")
        with closing(sqlite3.connect(draft)) as database:
            initialise(database)
        with writing(path) as stream:
            stream.write(draft.read_bytes())


def initialise(database: sqlite3.Connection) -> None:
    """Make an empty database an empty map."""
    for statement in schema.empty_map():
        database.execute(statement)
    database.commit()


def connect(path: Path, resources: ExitStack, *, as_writer: bool) -> sqlite3.Connection:
    """Open a map that exists. It stays open until the `resources` close."""
    schema.check_header(path)
    if as_writer:
        _claim(path, resources)
    # A reader may write too: it rolls back what a killed writer left half done.
    database = sqlite3.connect(
        f"{path.absolute().as_uri()}?mode=rw",
        WRITER_WAITS if as_writer else READER_WAITS,
        check_same_thread=False,
        uri=True,
    )
    resources.callback(database.close)
    database.execute("PRAGMA trusted_schema = OFF")
    return database


@contextmanager
def refusing(path: Path | None) -> Iterator[None]:
    """Turn whatever goes wrong in reading a map into an `InputError` that names the file."""
    try:
        yield
    except InputError as error:
        is_named = str(error).startswith(f"{path}: ")
        raise InputError(str(error) if is_named else f"{path}: {error}") from None
    except sqlite3.OperationalError as error:
        raise InputError(
            f"{path}: cannot be read ({error}); if a writer was killed, copy it with its -journal "
            "file to a folder that can be written"
        ) from None
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise InputError(f"{path}: {schema.damaged(error)}") from None


def _claim(path: Path, resources: ExitStack) -> None:
    """Two writers would give their places the same ids."""
    with suppress(ImportError):  # Windows
        import fcntl

        handle = resources.enter_context(path.open("rb"))
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                "another process is writing this map; stop it, or choose another file"
            ) from None
        except OSError:  # a file system without locks
            pass
