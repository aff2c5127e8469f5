"""A summary of demonstrations, for the terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from ioc_gym.data.summary import Summary
from ioc_gym.errors import listed, percent

WIDTH = 96
_AGREEMENTS = {
    None: "not checked; pass --env or --model",
    "unsuited": "none; the data does not suit the model",
    "untested": "untested; no step has a known next state, or the model cannot start anywhere",
}


def as_text(summary: Summary) -> str:
    facts = summary.to_dict()
    lines = [headline(summary), *_sources(facts), "", *_table(facts["coordinates"]), ""]
    lines += ["Mends:" if summary.repairs else "Mends: none", *map(_item, summary.repairs)]
    lines.append(f"Agreement with the model: {_agreement(summary)}")
    return "\n".join([*lines, *map(_item, summary.warnings)])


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


def _sources(facts: dict[str, Any]) -> Iterator[str]:
    has_actions = any(each["role"] == "action" for each in facts["coordinates"])
    for label, text in (
        ("Observations", listed(facts["observations"])),
        ("Actions", listed(facts["actions"]) if has_actions else "none"),
        ("Episode markers", listed(facts["markers"])),
        ("Passed over", listed(facts["passed_over"])),
        ("Final observations", f"{facts['final_observations']:,} of {facts['episodes']:,} known"),
    ):
        if text:
            yield textwrap.fill(f"{label}: {text}", WIDTH, subsequent_indent="  ")


def _table(coordinates: list[dict[str, Any]]) -> list[str]:
    columns: dict[str, list[str]] = {}
    for each in coordinates:
        low, high = (
            f"{fallback if each[key] is None else each[key]:.4g}"
            for key, fallback in (("low", -np.inf), ("high", np.inf))
        )
        cells = {
            "role": each["role"],
            "name": each["name"],
            "read from": "" if each["source"] in (None, each["name"]) else each["source"],
            "min": "" if each["min"] is None else f"{each['min']:.4g}",
            "max": "" if each["max"] is None else f"{each['max']:.4g}",
            "model's bounds": "" if each["low"] is each["high"] is None else f"[{low}, {high}]",
            "error/change": "" if each["error"] is None else percent(round(each["error"], 4)),
            "noise/change": percent(each["noise"]) if each["noise"] else "",
        }
        for title, cell in cells.items():
            columns.setdefault(title, [title]).append(cell)
    padded = [
        [
            (str.ljust if title in ("role", "name", "read from") else str.rjust)(
                cell, max(map(len, column))
            )
            for cell in column
        ]
        for title, column in columns.items()
        if any(column[1:])
    ]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _agreement(summary: Summary) -> str:
    if summary.agreement in _AGREEMENTS or summary.inspection is None:
        return _AGREEMENTS[summary.agreement]
    seen = summary.inspection.transitions
    return f"{summary.agreement}" + (f", on {_count(len(seen), 'transition')}" if seen else "")


def _item(text: str) -> str:
    return textwrap.fill(f"- {text}", WIDTH, subsequent_indent="  ")
