"""The benchmark's report: one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import io
from collections import Counter
from collections.abc import Iterable, Mapping
from html import escape
from operator import itemgetter
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ioc_gym._runtime import write_text
from ioc_gym._runtime.figures import save
from ioc_gym.benchmarks import figures, tables
from ioc_gym.benchmarks.cases import Cases
from ioc_gym.benchmarks.methods import EXPERT, is_plotted, is_yardstick
from ioc_gym.benchmarks.runs import Record
from ioc_gym.benchmarks.shifts import Shift
from ioc_gym.benchmarks.standings import (
    Standings,
    cloning_wins,
    findings,
    standings_of,
    worst_conditions,
)
from ioc_gym.benchmarks.summary import (
    FEWEST_SEEDS,
    Metric,
    Row,
    grouped,
    metric_of,
)

HEAD = """<!doctype html><html lang="en"><meta charset="utf-8"><title>ioc-gym benchmark</title>
<meta name="viewport" content="width=device-width"><style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c1f24; background: #fff }
p, li { max-width: 48rem } h2 { margin-top: 2.5rem } img { max-width: 100% }
.wide { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #dde; text-align: left }
td { white-space: nowrap } summary { cursor: pointer }
</style><h1>ioc-gym benchmark</h1>"""
FORMULAS_KEY = """<p>Each seed draws another true cost. Actions do not show a cost's scale, so a
recovered one is given the true one's spread on the demonstrations.</p>"""
REWARDS_KEY = """<p>A <em>fresh agent</em> starts from nothing and sees only a method's reward.
The same agent on the true reward shows what its budget allows. The EPIC distance from the true
reward ignores scale and shaping: it is 0 for an equivalent reward, and 0.71 for an unrelated one.
Where a robot has several aims, a reward is <em>told apart</em> if it is nearest to its own.</p>"""


def write_report(out: Path, content: dict[str, Any], records: list[Record], cases: Cases) -> None:
    """`content` is that of results.json. Two of the figures are also saved beside the report."""
    summary, seeds = content["summary"], len(content["seeds"])
    rivals = dict.fromkeys(row["method"] for row in summary if not is_yardstick(row))
    others = dict.fromkeys(r["method"] for r in summary if is_yardstick(r) and is_plotted(r))
    metric, styles = metric_of(summary), figures.styles_for(EXPERT, rivals, others)
    shifts, envs = standings_of(content["results"])
    idle = {label: each for label, each in list(shifts.items())[1:] if not each.beaten}
    parts = [HEAD]
    if shifts:
        telling = {label: each for label, each in shifts.items() if label not in idle}
        picture = figures.overview(_opening(telling, envs), metric, styles)
        save(picture, out / "overview.png")
        parts += [_image(picture, "Each method's result"), _list(findings(shifts, envs))]
    if seeds < FEWEST_SEEDS:
        parts.append(f"<p><strong>Conclusions need {FEWEST_SEEDS} seeds or more.</strong></p>")
    if errors := Counter(f"{r['env']}, {r['method']}: {r['error']}" for r in records if r["error"]):
        parts += ["<h2>Failed runs</h2>", _list(f"{n} of {text}" for text, n in errors.items())]
    parts += ["<h2>How to read it</h2>", _key(metric, seeds, content["sizes"]["test_episodes"])]
    if "formulas" in content:
        parts += ["<h2>The recovered formulas</h2>", FORMULAS_KEY, _table(content["formulas"])]
    if "rewards" in content:
        parts += ["<h2>The recovered rewards</h2>", REWARDS_KEY, _table(content["rewards"])]
    if "clone" in rivals:
        wins = cloning_wins(summary) or ["No win is shown by these seeds."]
        parts += ["<h2>Where cloning wins</h2>", _list(wins)]
    parts += ["<h2>At the worst severity of each shift</h2>", _table(tables.headline(summary))]
    if idle:
        other = _image(figures.overview({"": idle}, metric, styles), "The other shifts")
        parts += ["<h2>Shifts that separate nothing</h2>", other]
    parts.append("<h2>Each environment</h2>")
    plots = {}
    for env, rows in grouped(summary, itemgetter("env")).items():
        plots[env] = _by_severity(rows, cases[env].shifts)
        drawn = [record for record in records if record["env"] == env and "trajectories" in record]
        inside = _environment(rows, plots[env], drawn, styles)
        parts.append(f"<details><summary>{escape(env)}</summary>{inside}</details>")
    if starts := {env: each["Starts"] for env, each in plots.items() if "Starts" in each}:
        save(figures.curves(starts, metric, styles), out / "starts.png")
    versions = ", ".join(map(" ".join, content["versions"].items()))
    parts.append(f"<h2>Settings</h2><p>Seeds 0 to {seeds - 1}. {escape(versions)}.</p>")
    write_text(out / "report.html", "\n".join(parts))


def _opening(shifts: Standings, envs: Standings) -> dict[str, Standings]:
    """The panels of the first figure, by their titles."""
    if len(envs) == 1:
        return dict.fromkeys(envs, shifts)
    if len(shifts) == 1:
        return {"By environment": envs | {f"all, with {k}": each for k, each in shifts.items()}}
    return {"By shift, over all environments": shifts, "By environment, over all shifts": envs}


def _key(metric: Metric, seeds: int, episodes: int) -> str:
    return (
        f"<p>Each figure is the {escape(metric.label)}, over {episodes} test episodes or more. "
        f"{metric.limits} A <em>told</em> method is given the new dynamics, and an "
        "<em>untold</em> one is not.</p>"
        f"<p>Over the {seeds} seeds we take the interquartile mean, the mean of the middle "
        f"half, and over environments or shifts the {'geometric ' * metric.is_cost}mean of those. "
        "Lines, bands and brackets are 95% intervals from resampling the seeds. Every method meets "
        "the same demonstrations, starts and noise, so one is called ahead if the interval of its "
        f"lead excludes zero, and the lead is {metric.margin:g} or more.</p>"
    )


def _by_severity(summary: list[Row], shifts: Mapping[str, Shift]) -> figures.Plots:
    """One environment's, for each shift that the methods met."""
    plots = {}
    for condition in worst_conditions(summary)[1:]:
        rows = [row for row in summary if row["shift"] in ("none", condition.shift)]
        plots[condition.shift.replace("_", " ").capitalize()] = rows, shifts[condition.change]
    return plots


def _environment(
    summary: list[Row], plots: figures.Plots, drawn: list[Record], styles: figures.Styles
) -> str:
    html = _image(figures.curves(plots, metric_of(summary), styles), "By severity") if plots else ""
    if drawn:
        name, count = drawn[0]["state_name"], len(drawn[0]["trajectories"])
        paths = [{each["method"]: each["trajectories"][i] for each in drawn} for i in range(count)]
        picture = figures.paths({f"{name} in episode {i}": p for i, p in enumerate(paths)}, styles)
        html += "<p>From the widest starts, with seed 0:</p>" + _image(picture, "Sample episodes")
    return html + _table(tables.details(summary))


def _table(rows: tables.Table) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in rows[0])
    body = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows[1:])
    return f'<div class="wide"><table><tr>{"</tr><tr>".join([head, *body])}</tr></table></div>'


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _image(picture: Figure, text: str) -> str:
    picture.savefig(buffer := io.BytesIO(), format="png")
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{text}" src="data:image/png;base64,{data}">'
