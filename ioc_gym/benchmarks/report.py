"""The benchmark's report: one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import collections
import dataclasses
import io
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ioc_gym._runtime import write_text
from ioc_gym._runtime.figures import plain, save
from ioc_gym.benchmarks import figures
from ioc_gym.benchmarks.methods import is_plotted, is_yardstick
from ioc_gym.benchmarks.reward_table import reward_table
from ioc_gym.benchmarks.runs import Record, condition_of
from ioc_gym.benchmarks.standings import (
    Standing,
    by_environment,
    by_shift,
    figure,
    findings,
    worst_conditions,
)
from ioc_gym.benchmarks.summary import (
    CEILING,
    DIVERGED,
    FEWEST_SEEDS,
    FLOOR,
    Metric,
    Row,
    measure_of,
)
from ioc_gym.benchmarks.tasks import Condition, Shift

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c1f24; background: #fff }
p, li { max-width: 48rem } h2 { margin-top: 2.5rem } img { max-width: 100% }
.wide { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #dde; text-align: left }
td { white-space: nowrap } summary { cursor: pointer }
"""
REWARDS_KEY = """<p>A <em>fresh agent</em> starts from nothing and sees only a method's reward.
The same agent on the true reward shows what its budget allows. The EPIC distance from the true
reward ignores scale and shaping: it is 0 for an equivalent reward, and 0.71 for an unrelated one.
Where a robot has several aims, a reward is <em>told apart</em> if it is nearest to its own.</p>"""


def headline(summary: list[Row]) -> list[list[str]]:
    """The measure without a shift and at the worst severity of each, and the time of a fit."""
    cells = {(row["env"], row["method"], condition_of(row)): row for row in summary}
    column, worst = measure_of(summary).column, worst_conditions(summary)
    table = [["environment", "method", *map(str, worst), "fit (s)"]]
    for env, method in dict.fromkeys((row["env"], row["method"]) for row in summary):
        if is_plotted(plain := cells[env, method, Condition()]):
            rows = [cells.get((env, method, condition)) for condition in worst]
            texts = (figure(r[column]) + "*" * bool(r["failed"]) if r else "" for r in rows)
            seconds = None if is_yardstick(plain) else plain["fit_seconds"]
            table.append([env, method, *texts, "" if seconds is None else f"{seconds:.1f}"])
    return table


def cloning_wins(summary: list[Row]) -> list[str]:
    wins = collections.defaultdict(list)
    for row in summary:
        if row["against_clone"] == "worse" and not is_yardstick(row):
            wins[row["method"], row["env"]].append(str(condition_of(row)))
    return [
        f"Cloning beats {m} on {env}: {', '.join(where)}."
        for (m, env), where in sorted(wins.items())
    ]


def write_report(
    out: Path,
    records: list[Record],
    rows: list[Row],
    summary: list[Row],
    shifts: Mapping[str, Shift],
    about: dict[str, Any],
) -> None:
    measure, envs = measure_of(summary), list(dict.fromkeys(row["env"] for row in summary))
    standings, seeds = by_shift(rows, measure), len(about["seeds"])
    telling = [each for index, each in enumerate(standings) if each.beaten or not index]
    parts = ["<h1>ioc-gym benchmark</h1>"]
    if standings:
        parts.append(_opening(out, telling, by_environment(rows, measure), measure))
        parts.append(_list(findings(rows, measure)))
    if seeds < FEWEST_SEEDS:
        parts.append(f"<p><strong>{seeds} seeds are too few for conclusions.</strong></p>")
    failures = collections.Counter(
        f"{r['env']}, {r['method']}: {r['error']}" for r in records if r["error"]
    )
    if failures:
        parts += ["<h2>Failed runs</h2>", _list([f"{n} of {text}" for text, n in failures.items()])]
    parts += ["<h2>How to read it</h2>", _key(measure, seeds, about["sizes"]["test_episodes"])]
    if rewards := reward_table(records, summary):
        parts += ["<h2>The recovered rewards</h2>", REWARDS_KEY, _table(rewards)]
    if any(row["method"] == "clone" for row in summary):
        wins = cloning_wins(summary) or ["No win is shown by these seeds."]
        parts += ["<h2>Where cloning wins</h2>", _list(wins)]
    parts += ["<h2>At the worst severity of each shift</h2>", _table(headline(summary))]
    if idle := [each for each in standings if each.label not in {t.label for t in telling}]:
        picture = _image(figures.overview({"": idle}, measure), "The other shifts")
        parts += ["<h2>Shifts that separate nothing</h2>", picture]
    parts.append("<h2>Each environment</h2>")
    parts += [_environment(env, records, summary, shifts) for env in envs]
    if any(row["shift"] == "starts" for row in summary):
        cells = {env: (env, "starts") for env in envs}
        save(figures.curves(summary, cells, shifts, measure), out / "starts.png")
    versions = ", ".join(f"{name} {version}" for name, version in about["versions"].items())
    parts.append(f"<h2>Settings</h2><p>Seeds 0 to {seeds - 1}. {escape(versions)}.</p>")
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>ioc-gym benchmark</title><style>{STYLE}</style>"
    write_text(out / "report.html", f'<!doctype html><html lang="en">{head}\n' + "\n".join(parts))


def _opening(out: Path, shifts: list[Standing], envs: list[Standing], measure: Metric) -> str:
    if len(envs) == 1:
        groups = {plain(envs[0].label): shifts}
    elif len(shifts) == 1:
        groups = {
            "By environment": [
                *envs,
                dataclasses.replace(shifts[0], label=f"all, with {shifts[0].label}"),
            ]
        }
    else:
        groups = {
            "By shift, over all environments": shifts,
            "By environment, over all shifts": envs,
        }
    save(picture := figures.overview(groups, measure), out / "overview.png")
    return _image(picture, "Each method's result, with its interval")


def _key(measure: Metric, seeds: int, episodes: int) -> str:
    meaning = (
        f"It is capped at {CEILING:g}, which is also what a failed run (*) counts as. An episode "
        f"has diverged if it costs {DIVERGED} times the optimal one."
        if measure.is_cost
        else f"Both ends are those of the unchanged environment. A score is at least {FLOOR:g}, "
        "and a failed run (*) counts as 0."
    )
    return (
        f"<p>Each figure is the {escape(measure.label)}, over {episodes} test episodes or more. "
        f"{meaning} A <em>told</em> method is given the new dynamics, and an <em>untold</em> one "
        "is not.</p>"
        f"<p>Over the {seeds} seeds we take the interquartile mean, the mean of the middle "
        f"half, and over environments or shifts the {'geometric ' * measure.is_cost}mean of those. "
        "Lines, bands and brackets are 95% intervals from resampling the seeds. Every method meets "
        "the same demonstrations, starts and noise, so one is called ahead if the interval of its "
        f"lead excludes zero, and the lead is {measure.margin:g} or more.</p>"
    )


def _environment(
    env: str, records: list[Record], summary: list[Row], shifts: Mapping[str, Shift]
) -> str:
    own, measure = [row for row in summary if row["env"] == env], measure_of(summary)
    met = [condition.shift for condition in worst_conditions(own)[1:]]
    cells = {name.replace("_", " ").capitalize(): (env, name) for name in met}
    parts = (
        [_image(figures.curves(summary, cells, shifts, measure), "By severity")] if cells else []
    )
    if any(record["env"] == env and "trajectories" in record for record in records):
        parts.append("<p>Sample trajectories from the widest starts, with seed 0:</p>")
        parts.append(_image(figures.trajectories(records, env), "Sample trajectories"))
    parts.append(_table(_details(own, measure)))
    return f"<details><summary>{escape(env)}</summary>{''.join(parts)}</details>"


def _details(summary: list[Row], measure: Metric) -> list[list[str]]:
    formats = {"diverged": "{:.0%}".format, "fit_seconds": "{:.1f}".format}
    metrics, order = (measure.column, *measure.others), [row["shift"] for row in summary]

    def interval(row: Row, metric: str) -> str:
        if row[metric] is None:
            return ""
        show = formats.get(metric, figure)
        return "{} [{}, {}]".format(*(show(row[metric + end]) for end in ("", "_low", "_high")))

    names = [metric.replace("_", " ") for metric in metrics]
    return [["shift", "method", *names, "failed", "against the clone"]] + [
        [
            str(condition_of(row)),
            row["method"],
            *(interval(row, metric) for metric in metrics),
            str(row["failed"]),
            row["against_clone"] or "",
        ]
        for row in sorted(summary, key=lambda row: (order.index(row["shift"]), row["severity"]))
    ]


def _table(rows: list[list[str]]) -> str:
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for row, tag in zip(rows, ["th"] + ["td"] * len(rows), strict=False)
    )
    return f'<div class="wide"><table>{"".join(lines)}</table></div>'


def _list(items: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _image(picture: Figure, text: str) -> str:
    picture.savefig(buffer := io.BytesIO(), format="png", dpi=100)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{text}" src="data:image/png;base64,{data}">'
