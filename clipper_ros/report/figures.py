"""The look that all of our pictures share, and how they are saved."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from clipper_ros.errors import InputError
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.io.optional import require
from clipper_ros.io.saving import check_replaceable, writing

# Blue and orange stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#1f6fd0", "#f28118", "#15935a", "#cf2e3b"
COLOURS = (BLUE, ORANGE, GREEN, "#9a4fd1", "#8a5a2b", "#e0559c", "#17a9bd")
INK, GREY = "#22272e", "#78828f"

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
DOTS_PER_INCH = 130


def plain(text: str) -> str:
    """Return a name as Matplotlib can draw it. It would take dollar signs for mathematics."""
    return text.encode(errors="replace").decode().replace("$", r"\$")


def check_picture_path(path: PathLike) -> None:
    """Refuse a picture that could not be drawn, before any work is spent on its contents."""
    if as_path(path).suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"{path}: a picture's name must end in {', '.join(PICTURE_SUFFIXES)}")
    check_replaceable(path, rb"\x89PNG|\xff\xd8|%PDF|(<\?xml.*)?<svg", "picture")
    require("matplotlib", "drawing a picture")


@contextmanager
def drawing(path: PathLike, size: tuple[float, ...]) -> Iterator[Any]:
    """Yield a Matplotlib figure of `size` inches and save it atomically. No display is needed."""
    check_picture_path(path)
    figure = require("matplotlib.figure", "drawing a picture").Figure(size, constrained_layout=True)
    yield figure
    for axes in figure.axes:
        axes.tick_params(colors=GREY, labelsize=8, length=2)
        for spine in axes.spines.values():
            spine.set_color("#d3d8de")
    with writing(path) as stream:
        figure.savefig(stream, format=as_path(path).suffix[1:].lower(), dpi=DOTS_PER_INCH)
