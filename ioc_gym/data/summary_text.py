"""A summary of demonstrations, for the terminal."""

from __future__ import annotations

import textwrap

import numpy as np

from ioc_gym.data.records.observations import are_known
from ioc_gym.data.records.steps import Steps, finals_of
from ioc_gym.data.summary import Channel, Summary
from ioc_gym.errors import listed, percent

WIDTH = 96
_AGREEMENTS = {
    None: "not checked; pass --env or --model",
    "unsuited": "none; the data does not suit the model",
    "untested": "untested; no step has a known next state, or the model cannot start anywhere",
}


def as_text(summary: Summary) -> str:
    lines = [headline(summary), *_sources(summary.steps), "", *_table(summary.coordinates), ""]
    lines += ["Mends:" if summary.repairs else "Mends: none", *map(bullet, summary.repairs)]
    lines.append(f"Agreement with the model: {_agreement(summary)}")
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


def _sources(steps: Steps) -> list[str]:
    origin, known = steps.origin, are_known(finals_of(steps))
    texts = {
        "Observations": listed(origin.observations),
        "Actions": listed(origin.actions) if steps.actions.size else "none",
        "Episode markers": listed(origin.markers),
        "Passed over": listed(origin.unused),
        "Final observations": f"{known.sum():,} of {len(known):,} known",
    }
    return [_wrapped(f"{label}: {text}") for label, text in texts.items() if text]


def _table(coordinates: list[Channel]) -> list[str]:
    """Without the columns that are empty. Words go to the left, and numbers to the right."""
    rows, columns = list(map(_cells, coordinates)), []
    for title in rows[0]:
        cells = [title, *(row[title] for row in rows)]
        justified = str.ljust if title in ("role", "name", "read from") else str.rjust
        if any(cells[1:]):
            columns.append([justified(cell, max(map(len, cells))) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _cells(each: Channel) -> dict[str, str]:
    low, high = each.bounds
    return {
        "role": each.role,
        "name": each.name,
        "read from": each.source if each.source and each.source != each.name else "",
        "min": f"{each.values.min():.4g}",
        "max": f"{each.values.max():.4g}",
        "model's bounds": f"[{low:.4g}, {high:.4g}]" if np.isfinite([low, high]).any() else "",
        "error/change": percent(round(each.error, 4)) if np.isfinite(each.error) else "",
        "noise/change": percent(each.noise) if each.noise > 0 else "",
    }


def _agreement(summary: Summary) -> str:
    seen = summary.inspection and summary.inspection.transitions
    tested = f", on {_count(len(seen), 'transition')}" if seen else ""
    return _AGREEMENTS.get(summary.agreement, f"{summary.agreement}{tested}")


def bullet(text: str) -> str:
    return _wrapped(f"- {text}")


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent="  ")
