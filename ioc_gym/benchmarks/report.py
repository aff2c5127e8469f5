"""The benchmark's report: one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import collections
import io
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ioc_gym._figures import save
from ioc_gym._runtime import write_text
from ioc_gym.benchmarks import figures
from ioc_gym.benchmarks.methods import EXPERT
from ioc_gym.benchmarks.runs import Record
from ioc_gym.benchmarks.summary import CEILING, DIVERGED, Row
from ioc_gym.benchmarks.tasks import SHIFTS

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c1f24; background: #fff }
p, li { max-width: 48rem } h2 { margin-top: 2.5rem } img { max-width: 100% }
.wide { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #dde; text-align: left }
td { white-space: nowrap } summary { cursor: pointer }
"""


def headline(summary: list[Row]) -> list[list[str]]:
    """Relative cost without a shift and at the worst severity of each, and the time of a fit."""
    cells = {(r["env"], r["method"], r["shift"], r["severity"]): r for r in summary}
    worst = [("none", 0.0), *((name, shift.severities[-1]) for name, shift in SHIFTS.items())]
    table = [
        [
            "environment",
            "method",
            "no shift",
            *(f"{n.replace('_', ' ')} {v:g}" for n, v in worst[1:]),
            "fit (s)",
        ]
    ]
    for env, method in dict.fromkeys(
        (r["env"], r["method"]) for r in summary if r["method"] != EXPERT
    ):
        rows = [cells[env, method, *condition] for condition in worst]
        seconds = rows[0]["fit_seconds"]
        costs = (_ratio(row["relative_cost"]) + "*" * bool(row["failed"]) for row in rows)
        table.append([env, method, *costs, "" if seconds is None else f"{seconds:.1f}"])
    return table


def cloning_wins(summary: list[Row]) -> list[str]:
    wins = collections.defaultdict(list)
    for row in summary:
        if row["against_clone"] == "worse" and row["method"] != EXPERT:
            wins[row["method"], row["env"]].append(_condition(row))
    return [
        f"Cloning beats {m} on {env}: {', '.join(where)}."
        for (m, env), where in sorted(wins.items())
    ]


def write_report(
    out: Path, records: list[Record], summary: list[Row], about: dict[str, Any]
) -> None:
    envs = list(dict.fromkeys(row["env"] for row in summary))
    save(figures.curves(summary, [(env, "starts") for env in envs], envs), out / "starts.png")
    seeds, sizes = len(about["seeds"]), about["sizes"]
    parts = [
        "<h1>ioc-gym robustness benchmark</h1>",
        f"<p>Each figure is the true cost of {sizes['test_episodes']} episodes of {sizes['steps']} "
        f"steps, relative to that of the expert that knows the dynamics, capped at {CEILING:g}. "
        f"It is the interquartile mean over {seeds} seeds; bands and brackets are 95% bootstrap "
        "intervals. Every method meets the same demonstrations, starts and noise. An episode has "
        f"diverged if it costs {DIVERGED} times the expert's. A failed run (*) counts as the cap."
        + " <strong>Fewer than 10 seeds are too few for conclusions.</strong>" * (seeds < 10)
        + "</p>",
        "<h2>At the worst severity of each shift</h2>" + _table(headline(summary)),
    ]
    if any(row["method"] == "clone" for row in summary):
        parts.append(
            "<h2>Where cloning wins</h2>"
            + _list(cloning_wins(summary) or ["No win is shown by these seeds."])
        )
    failures = collections.Counter(
        f"{r['env']}, {r['method']}: {r['error']}" for r in records if r["error"]
    )
    if failures:
        parts.append(
            "<h2>Failed runs</h2>" + _list([f"{n} of {text}" for text, n in failures.items()])
        )
    for env in envs:
        titles = [name.replace("_", " ").capitalize() for name in SHIFTS]
        parts += [
            f"<h2>{escape(env)}</h2>",
            _image(
                figures.curves(summary, [(env, name) for name in SHIFTS], titles),
                "Cost against severity",
            ),
            "<p>Sample trajectories from the widest starts, with seed 0:</p>",
            _image(figures.trajectories(records, env), "Sample trajectories"),
            f"<details><summary>All figures</summary>{_table(_details(summary, env))}</details>",
        ]
    versions = ", ".join(f"{name} {version}" for name, version in about["versions"].items())
    parts.append(
        f"<h2>Settings</h2><p>Seeds 0 to {seeds - 1}; {sizes['episodes']} episodes of "
        f"demonstrations. {escape(versions)}.</p>"
    )
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>ioc-gym benchmark</title><style>{STYLE}</style>"
    write_text(out / "report.html", f'<!doctype html><html lang="en">{head}\n' + "\n".join(parts))


def _details(summary: list[Row], env: str) -> list[list[str]]:
    def interval(row: Row, metric: str, show: Any) -> str:
        if row[metric] is None:
            return ""
        return "{} [{}, {}]".format(*(show(row[metric + end]) for end in ("", "_low", "_high")))

    return [
        ["shift", "method", "relative cost", "diverged", "fit (s)", "failed", "against the clone"]
    ] + [
        [
            _condition(row),
            row["method"],
            interval(row, "relative_cost", _ratio),
            interval(row, "diverged", "{:.0%}".format),
            interval(row, "fit_seconds", "{:.1f}".format),
            str(row["failed"]),
            row["against_clone"] or "",
        ]
        for row in sorted(
            summary, key=lambda row: (["none", *SHIFTS].index(row["shift"]), row["severity"])
        )
        if row["env"] == env
    ]


def _condition(row: Row) -> str:
    return (
        "no shift"
        if row["shift"] == "none"
        else f"{row['shift'].replace('_', ' ')} {row['severity']:g}"
    )


def _ratio(value: float) -> str:
    return f"{value:.2f}" if value < 10 else f"{value:.0f}"


def _table(rows: list[list[str]]) -> str:
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for row, tag in zip(rows, ["th"] + ["td"] * len(rows), strict=False)
    )
    return f'<div class="wide"><table>{"".join(lines)}</table></div>'


def _list(items: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _image(figure: Figure, text: str) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=100)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{text}" src="data:image/png;base64,{data}">'
