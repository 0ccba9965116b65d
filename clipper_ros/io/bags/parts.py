"""The files that make up a bag. They are read one by one, so metadata.yaml may be wrong or lost."""

from __future__ import annotations

import importlib
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from clipper_ros.io.files import natural_order
from clipper_ros.io.optional import require
from clipper_ros.io.records import BLOCK_BYTES

BAG_SUFFIXES = (".mcap", ".db3", ".bag")
_ENDINGS = (*BAG_SUFFIXES, ".mcap.zstd", ".db3.zstd", ".bag.active")
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def bag_parts(path: Path) -> list[Path]:
    """Return the files of a bag in order, with those that its metadata.yaml lists in vain."""
    if path.name.endswith(_ENDINGS) and not path.is_dir():
        return [path]
    folder = _folder(path)
    parts = [each for each in folder.glob("*") if each.name.endswith(_ENDINGS)]
    # A player leaves an unpacked copy beside a compressed file.
    parts = [each for each in parts if each.with_name(f"{each.name}.zstd") not in parts]
    with suppress(KeyError, TypeError):
        listed = [folder / Path(name).name for name in _metadata(folder)["relative_file_paths"]]
        # If no name holds, the files have been renamed.
        if any(each.is_file() for each in listed) or not parts:
            return listed
    return sorted(parts, key=natural_order)


def promised_counts(path: Path) -> Counter[str]:
    """Return how many messages each topic has by metadata.yaml, as far as that can be read."""
    counts: Counter[str] = Counter()
    with suppress(KeyError, TypeError, ValueError):
        for each in _metadata(_folder(path))["topics_with_message_count"]:
            counts[each["topic_metadata"]["name"]] += int(each["message_count"])
    return counts


def unpacked(path: Path, stack: ExitStack) -> Path:
    """Return a file itself, or until `stack` closes a copy of what can be decompressed of it."""
    if path.suffix != ".zstd":
        return path
    copy, codec = Path(stack.enter_context(TemporaryDirectory()), path.stem), zstd()
    # After damage the copy lacks its end, and is reported as any such file is.
    damage = suppress(EOFError, codec.ZstdError)
    with codec.open(path, "rb") as source, copy.open("wb") as target, damage:
        while block := source.read1(BLOCK_BYTES):
            target.write(block)
    return copy


def zstd() -> Any:
    """Return whichever zstd module there is. rosbags brings one of them."""
    for name in ("compression.zstd", "backports.zstd"):
        with suppress(ImportError):
            return importlib.import_module(name)
    return require("zstandard", "reading a compressed bag")


def _folder(path: Path) -> Path:
    return path.parent if path.name == "metadata.yaml" else path


def _metadata(folder: Path) -> Any:
    with suppress(OSError, ValueError, yaml.YAMLError):
        return yaml.safe_load((folder / "metadata.yaml").read_bytes())[
            "rosbag2_bagfile_information"
        ]
    return {}
