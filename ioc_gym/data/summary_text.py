"""A summary of demonstrations, for the terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ioc_gym.data.summary import Channel, Summary
from ioc_gym.errors import listed, percent

WIDTH = 96
TITLES = "role", "name", "read from", "min", "max", "model's bounds", "error/change", "noise/change"
_AGREEMENTS = {
    None: "not checked; pass --env or --model",
    "unsuited": "none; the data does not suit the model",
    "untested": "untested; no step has a known next state, or the model cannot start anywhere",
}


def as_text(summary: Summary) -> str:
    facts, rows = summary.to_dict(), map(_cells, summary.coordinates)
    lines = [headline(summary), *_sources(facts), "", *table(TITLES, rows, words=3), ""]
    lines += ["Mends:" if facts["mends"] else "Mends: none", *map(bullet, facts["mends"])]
    seen, verdict = summary.inspection and summary.inspection.transitions, summary.agreement
    tested = f", on {_count(len(seen), 'transition')}" if seen else ""
    lines.append(f"Agreement with the model: {_AGREEMENTS.get(verdict, verdict)}{tested}")
    return "\n".join([*lines, *map(bullet, summary.warnings)])


def headline(summary: Summary) -> str:
    lengths = summary.steps.episode_lengths
    steps, shortest, longest = _count(lengths.sum(), "step"), lengths.min(), lengths.max()
    if longest == 1:
        return f"{steps}, each read as an episode of its own"
    text = f"{steps} in {_count(len(lengths), 'episode')}"
    if shortest < longest:
        return f"{text} of {shortest:,} to {longest:,} steps (median {np.median(lengths):,.0f})"
    return f"{text} of {longest:,} steps" if len(lengths) > 1 else text


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def _sources(facts: dict[str, Any]) -> list[str]:
    has_actions = any(each["role"] == "action" for each in facts["coordinates"])
    texts = {
        "Observations": listed(facts["observations"]),
        "Actions": listed(facts["actions"]) if has_actions else "none",
        "Episode markers": listed(facts["markers"]),
        "Passed over": listed(facts["passed_over"]),
        "Final observations": f"{facts['final_observations']:,} of {facts['episodes']:,} known",
    }
    return [_wrapped(f"{label}: {text}") for label, text in texts.items() if text]


def table(titles: Sequence[str], rows: Iterable[Sequence[str]], words: int) -> list[str]:
    """Its lines, without empty columns. The first so many hold `words`, and the others numbers."""
    columns = []
    for index, cells in enumerate(zip(titles, *rows, strict=True)):
        if any(cells[1:]):
            justified = str.ljust if index < words else str.rjust
            columns.append([justified(cell, max(map(len, cells))) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _cells(each: Channel) -> tuple[str, ...]:
    """Those under the `TITLES`."""
    source = each.source if each.source and each.source != each.name else ""
    extremes = f"{each.values.min():.4g}", f"{each.values.max():.4g}"
    bounds = "[{:.4g}, {:.4g}]".format(*each.bounds) if np.isfinite(each.bounds).any() else ""
    error = percent(round(each.error, 4)) if np.isfinite(each.error) else ""
    noise = percent(each.noise) if each.noise > 0 else ""
    return each.role, each.name, source, *extremes, bounds, error, noise


def bullet(text: str) -> str:
    return _wrapped(f"- {text}")


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent="  ")
