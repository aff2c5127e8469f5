"""One look for every figure."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ioc_gym._runtime import PathLike, atomic, writable
from ioc_gym.errors import InputError

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#666666"
PALETTE = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9", "#8C6D31", "#5E3C99", "#999933")


def panels(columns: int, rows: int = 1, shown: bool = False) -> tuple[Figure, list[Any]]:
    """A figure and its axes. Only one that is to be `shown` touches pyplot's global state."""
    make: Any = Figure
    if shown:
        from matplotlib.pyplot import figure as make
    figure = make(figsize=(4.2 * columns, 3.4 * rows), layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns)))
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.set_prop_cycle(color=PALETTE)
    return figure, axes


def plain(text: str) -> str:
    """A user's text, with the dollar signs that would start mathematics escaped."""
    return text.replace("$", r"\$")


def check_picture(path: PathLike) -> None:
    if writable(path).suffix.lower() not in ("", ".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise InputError(f"{path} does not name a picture. End it in .png, .svg or .pdf.")


def save(figure: Figure, path: PathLike) -> None:
    check_picture(path)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=120, format=scratch.suffix[1:] or "png")
