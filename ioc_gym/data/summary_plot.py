"""A picture of demonstrations as they were read, in which a misread stands out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, PathLike
from ioc_gym._runtime.figures import BLUE, GREEN, GREY, ORANGE, PALETTE, RED, panels, plain, save
from ioc_gym.data.checks.transitions import Transitions
from ioc_gym.data.summary import Channel, Summary
from ioc_gym.data.summary_text import headline

MOST_STEPS = 200  # Beyond this, single steps and so a jump or a zigzag no longer show.
MOST_EPISODES = 12
MOST_PANELS = 40
PANEL = (3.6, 2.0)  # inches


def plot(summary: Summary, path: PathLike) -> None:
    """A panel a coordinate, over the first steps; then the episodes, and the model's steps."""
    lengths, modelled = summary.steps.episode_lengths, bool(summary.inspection)
    known = [each for each in summary.coordinates if not modelled or each.role != "observation"]
    shown = known[:: math.ceil(len(known) / MOST_PANELS)]  # Both states and actions remain.
    seen = summary.inspection and summary.inspection.transitions
    count = len(shown) + 1 + bool(seen)
    columns = max(3, math.isqrt(count))  # The title is as wide as three.
    rows = math.ceil(count / columns)
    figure, axes = panels(columns, rows)
    figure.set_size_inches(PANEL[0] * columns, PANEL[1] * rows)

    # Rows that each count as an episode are drawn in order, which shows whether they are a run.
    ends = np.cumsum(lengths[:MOST_EPISODES]) if lengths.max() > 1 else np.array([len(lengths)])
    stop = min(ends[-1], MOST_STEPS)
    for each, coordinate in zip(axes, shown, strict=False):
        _trace(each, coordinate, stop, ends[ends < stop], joined=lengths.max() > 1)
    _lengths(axes[len(shown)], lengths)
    if seen:
        _changes(axes[count - 1], seen)
    for index, each in enumerate(axes):
        each.tick_params(labelsize=8)
        each.set_visible(index < count)
    total = len(summary.coordinates)
    part = f" of {len(shown)} of the {total} coordinates" * (len(shown) < total)
    bounds = ", and red ones are the model's bounds" * modelled
    caption = f"The first {stop} steps{part}. Grey lines part the episodes{bounds}."
    figure.suptitle(f"{headline(summary)}\n{caption}", fontsize=10)
    save(figure, path)


def _trace(axes: Any, coordinate: Channel, stop: int, ends: Array, joined: bool) -> None:
    values = coordinate.values[:stop]
    colour = {"action": ORANGE, "inferred action": GREEN}.get(coordinate.role, BLUE)
    times, broken = (np.insert(each, ends, np.nan) for each in (np.arange(float(stop)), values))
    axes.plot(times, broken, ".-" if joined else ".", color=colour, linewidth=0.5, markersize=2)
    for end in ends:
        axes.axvline(end - 0.5, color=GREY, linewidth=0.5)
    axes.set_ylim(axes.get_ylim())  # Or a distant bound would flatten the trace.
    for bound in filter(np.isfinite, coordinate.bounds):
        axes.axhline(bound, color=RED, linestyle="--")
    axes.set_title(plain(f"{coordinate.name} ({coordinate.role})"), fontsize=9)


def _lengths(axes: Any, lengths: Array) -> None:
    sizes, counts = np.unique(lengths, return_counts=True)
    axes.vlines(sizes, 0, counts, color=GREY, linewidth=3)
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.locator_params(integer=True, nbins=5)
    axes.set_title("episodes, by their length", fontsize=9)


def _changes(axes: Any, seen: Transitions) -> None:
    """Every state in units of its typical change, so that all should lie on the diagonal."""
    rows = np.random.default_rng(0).permutation(len(seen))[:MOST_STEPS]
    logged = seen.model.difference(seen.following, seen.states)[rows] / seen.change
    predicted = logged - seen.errors[rows] / seen.change
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.5)
    axes.plot(predicted, logged, ".", markersize=2)
    if seen.model.n_states <= len(PALETTE):
        axes.legend(axes.lines[1:], seen.model.state_names, fontsize=7, markerscale=3, ncols=2)
    axes.set_title("logged change, against the model's", fontsize=9)
