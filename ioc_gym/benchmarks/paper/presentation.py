"""The experiments' figures, and the table that sets them beside the paper's."""

from __future__ import annotations

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ioc_gym._runtime import Array
from ioc_gym._runtime.figures import panels
from ioc_gym.benchmarks.figures import draw_band, paths, styles_for, with_legend
from ioc_gym.benchmarks.paper.experiments import CONTROLLERS
from ioc_gym.benchmarks.standings import number
from ioc_gym.benchmarks.summary import Row, grouped
from ioc_gym.benchmarks.tables import Table

Results = dict[str, list[Row]]
LABELS = {
    "distance": "distance between unit weights",
    "worst_error": "worst relative error",
    "smape": "the policy's SMAPE",
}
PATHS = "angle", "control"  # of the perturbed pendulum
PAPERS_DISTANCES = {(3, 2): "about 5e-2", (5, 4): "about 2e-2"}  # on the pendulum, by degrees
PAPERS_COSTS = {"paper's estimator": "better than the clone", "clone": "worse"}

CHOICES = """\
Settings that the paper leaves open, and what we chose:

- All: the box is the data's bounding box, padded by 5% and cut to the action bounds.
- LQR: the expert is the Riccati solution.
- Temperature: |u| <= 500. Starts are uniform in [450, 850] with our reading of the radiation
  constant, 2.268e-11, and in [270, 370] with the printed one, where the heater saturates.
- Data volume: starts are uniform in [-1, 1]^2, since one-step data with v = 0 spans no box.
- Degree: d_V runs from 1 to d_psi. The network trains with Adam on a cosine schedule, on psi scaled
  to the curvature of the squared action error.
- Shift: degrees (5, 4) and a test as long as a demonstration. Every MPC plans with the nominal
  model, and costs are undiscounted sums. The clone keeps its best weights on held-out samples.
"""


_degrees = itemgetter("d_psi", "d_V")


def column(rows: list[Row], key: str) -> Array:
    return np.array([row[key] for row in rows])


def comparison(results: Results) -> Table:
    table = [["experiment", "paper", "our median distance", "worst weight"]]
    table.append([f"LQR (3, 2), {len(results['lqr'])} costs", "near 0", *_errors(results["lqr"])])
    temperatures = grouped(results["temperature"], lambda row: (_degrees(row), row["radiation"]))
    for (degrees, radiation), rows in temperatures.items():
        name = f"temperature {degrees}, radiation {radiation}"
        table.append([name, "falls with the degree", *_errors(rows)])
    for degrees, rows in grouped(results["volume"], _degrees).items():
        volumes = grouped(rows, itemgetter("samples"))
        for count in (128, max(volumes)):
            name = f"pendulum {degrees}, {count} samples"
            table.append([name, PAPERS_DISTANCES[degrees], *_errors(volumes[count])])
    for row in results["degree"]:
        distance, worst = _errors([row])
        name, smape = f"pendulum {_degrees(row)}, with network", f"SMAPE {row['smape']:.2%}"
        table.append([name, "both fall with the degree", f"{distance}, {smape}", worst])
    return table


def _errors(rows: list[Row]) -> list[str]:
    """The medians, over the cases, of the distance and of the largest relative error."""
    distances, worst = column(rows, "distance"), column(rows, "worst_error")
    failed = f", {n} failed" if (n := int(np.isnan(distances).sum())) else ""
    spread = f" (largest {np.nanmax(distances):.1e}{failed})" if len(distances) > 1 else ""
    return [f"{np.nanmedian(distances):.1e}{spread}", f"{np.nanmedian(worst):.1e}"]


def shift_table(results: Results) -> Table:
    groups = grouped(results["shift"], itemgetter("controller"))
    reference = column(groups[CONTROLLERS[0]], "cost")
    corner = f"from (3, 0), {len(reference)} seeds"
    table = [[corner, "paper", "median cost", "times the true weights' cost"]]
    for name, rows in groups.items():
        costs = column(rows, "cost")
        quantiles = np.quantile(costs / reference, [0.5, 0, 1])
        ratios = "{} ({} to {})".format(*(number(each, 3) for each in quantiles))
        table.append([name, PAPERS_COSTS.get(name, ""), f"{np.median(costs):,.0f}", ratios])
    return table


def figures(results: Results) -> Iterator[tuple[str, Figure]]:
    yield "lqr", _histograms({"LQR": results["lqr"]})
    plants = grouped(results["temperature"], lambda r: f"Temperature, radiation {r['radiation']}")
    yield "temperature", _histograms(plants)
    volumes = grouped(results["volume"], lambda row: f"degrees {_degrees(row)}")
    title = "Pendulum: median and quartiles"
    yield "volume", _errors_against("samples", volumes, title=title, xscale="log")
    fits, ticks = {"": results["degree"]}, column(results["degree"], "d_psi")
    yield "degree", _errors_against("d_psi", fits, title="Pendulum", xticks=ticks)
    runs = grouped(results["shift"], itemgetter("controller"))
    lines = {f"{key}, a line a seed": {c: column(runs[c], key).T for c in runs} for key in PATHS}
    yield "shift", paths(lines, styles_for(CONTROLLERS[0], CONTROLLERS[1:]))


def _histograms(groups: Results) -> Figure:
    """Of the distances: a panel for each group, and a colour for each pair of degrees."""
    figure, axes = panels(len(groups))
    for each, (title, rows) in zip(axes, groups.items(), strict=True):
        found = grouped((row for row in rows if np.isfinite(row["distance"])), _degrees)
        distances = [column(some, "distance").clip(np.finfo(float).eps) for some in found.values()]
        logarithms, labels = list(map(np.log10, distances)), [f"degrees {key}" for key in found]
        each.hist(logarithms, 30, stacked=True, label=labels)
        each.set(title=title, xlabel=f"log10 of the {LABELS['distance']}", ylabel="costs")
    return with_legend(figure)


def _errors_against(x: str, curves: Results, **axis: Any) -> Figure:
    """A panel for each kind of error that was measured, with its median and quartiles."""
    errors = [key for key in LABELS if all(key in rows[0] for rows in curves.values())]
    figure, axes = panels(len(errors))
    for each, key in zip(axes, errors, strict=True):
        for label, rows in curves.items():
            cases = grouped(rows, itemgetter(x))
            figures = [np.nanquantile(column(c, key), [0.5, 0.25, 0.75]) for c in cases.values()]
            draw_band(each, list(cases), figures, marker=".", label=label)
        each.set(xlabel=x, ylabel=LABELS[key], yscale="log", **axis)
    return with_legend(figure)
