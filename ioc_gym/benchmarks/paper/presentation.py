"""The experiments' figures, and the table that sets them beside the paper's."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ioc_gym._runtime import Array
from ioc_gym._runtime.figures import BLUE, GREEN, ORANGE, panels
from ioc_gym.benchmarks.paper.experiments import (
    CONTROLLERS,
    RADIATION,
    TEMPERATURE_DEGREES,
    VOLUME_DEGREES,
)
from ioc_gym.benchmarks.summary import Row

Results = dict[str, list[Row]]
DISTANCE = "distance between unit weights"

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


def column(rows: list[Row], key: str, **where: Any) -> Array:
    return np.array([row[key] for row in rows if all(row[k] == v for k, v in where.items())])


def comparison(results: Results) -> list[list[str]]:
    """The worst weight's figure is the median, over the cases, of the largest relative error."""

    def errors(name: str, degrees: tuple[int, int], **where: Any) -> list[str]:
        where |= {"d_psi": degrees[0], "d_V": degrees[1]}
        distances, worst = (
            column(results[name], key, **where) for key in ("distance", "worst_error")
        )
        failed = f", {n} failed" if (n := int(np.isnan(distances).sum())) else ""
        spread = f" (largest {np.nanmax(distances):.1e}{failed})" if len(distances) > 1 else ""
        return [f"{np.nanmedian(distances):.1e}{spread}", f"{np.nanmedian(worst):.1e}"]

    table = [["experiment", "paper", "our median distance", "worst weight"]]
    table.append([f"LQR (3, 2), {len(results['lqr'])} costs", "near 0", *errors("lqr", (3, 2))])
    for radiation in RADIATION:
        for degrees in TEMPERATURE_DEGREES:
            ours = errors("temperature", degrees, radiation=radiation)
            table.append(
                [f"temperature {degrees}, radiation {radiation}", "falls with the degree", *ours]
            )
    for degrees, theirs in zip(VOLUME_DEGREES, ("about 5e-2", "about 2e-2"), strict=True):
        for count in (128, int(column(results["volume"], "samples").max())):
            table.append(
                [
                    f"pendulum {degrees}, {count} samples",
                    theirs,
                    *errors("volume", degrees, samples=count),
                ]
            )
    for row in results["degree"]:
        distance, worst = errors("degree", degrees := (row["d_psi"], row["d_V"]))
        ours = [f"{distance}, SMAPE {row['smape']:.2%}", worst]
        table.append([f"pendulum {degrees}, with network", "both fall with the degree", *ours])
    return table


def shift_table(results: Results) -> list[list[str]]:
    reference = column(results["shift"], "cost", controller=CONTROLLERS[0])
    table = [
        [
            f"from (3, 0), {len(reference)} seeds",
            "paper",
            "median cost",
            "times the true weights' cost",
        ]
    ]
    for name, theirs in zip(CONTROLLERS, ("", "better than the clone", "", "worse"), strict=True):
        costs = column(results["shift"], "cost", controller=name)
        low, middle, high = np.quantile(costs / reference, [0, 0.5, 1])
        table.append(
            [
                name,
                theirs,
                f"{np.median(costs):,.0f}",
                "{} ({} to {})".format(*map(_ratio, (middle, low, high))),
            ]
        )
    return table


def _ratio(value: float) -> str:
    return f"{value:.3f}" if value < 100 else f"{value:,.0f}"


def figures(results: Results) -> Iterator[tuple[str, Figure]]:
    for name, draw in (
        ("lqr", _lqr),
        ("temperature", _temperature),
        ("volume", _volume),
        ("degree", _degree),
        ("shift", _shift),
    ):
        yield name, draw(results[name])


def _histogram(axes: Any, samples: dict[str, Array], title: str) -> None:
    logarithms = {k: np.log10(np.maximum(v[np.isfinite(v)], 1e-16)) for k, v in samples.items()}
    edges = np.histogram_bin_edges(np.concatenate(list(logarithms.values())), 30)
    for label, values in logarithms.items():
        axes.hist(10**values, 10**edges, alpha=0.7, label=label)
    axes.set(xscale="log", title=title, xlabel=DISTANCE, ylabel="costs")
    axes.tick_params(which="minor", labelbottom=False)


def _lqr(rows: list[Row]) -> Figure:
    figure, (axes,) = panels(1)
    _histogram(axes, {"": column(rows, "distance")}, "LQR at degrees (3, 2)")
    return figure


def _temperature(rows: list[Row]) -> Figure:
    figure, axes = panels(2)
    for each, radiation in zip(axes, RADIATION, strict=True):
        samples = {
            str(d): column(rows, "distance", radiation=radiation, d_psi=d[0])
            for d in TEMPERATURE_DEGREES
        }
        _histogram(each, samples, f"Temperature, radiation {radiation}")
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        title="degrees",
        loc="outside right upper",
        frameon=False,
    )
    return figure


def _volume(rows: list[Row]) -> Figure:
    figure, axes = panels(2)
    counts = np.unique(column(rows, "samples"))
    for each, key, label in zip(
        axes, ("distance", "worst_error"), (DISTANCE, "worst relative error"), strict=True
    ):
        for degrees in VOLUME_DEGREES:
            cases = (column(rows, key, samples=count, d_psi=degrees[0]) for count in counts)
            low, middle, high = np.array([np.nanquantile(c, [0.25, 0.5, 0.75]) for c in cases]).T
            each.loglog(counts, middle, "o-", markersize=3, label=f"degrees {degrees}")
            each.fill_between(counts, low, high, alpha=0.2)
        each.set(xlabel="samples", ylabel=label)
    axes[0].legend(frameon=False)
    figure.suptitle("Pendulum: median and quartiles against data volume")
    return figure


def _degree(rows: list[Row]) -> Figure:
    figure, axes = panels(2)
    degrees = column(rows, "d_psi")
    axes[0].semilogy(degrees, column(rows, "distance"), "o-", label=DISTANCE)
    axes[0].semilogy(degrees, column(rows, "worst_error"), "s-", label="worst relative error")
    figure.legend(loc="outside lower left", ncols=2, frameon=False)
    axes[1].plot(degrees, 100 * column(rows, "smape"), "o-")
    axes[0].set(title="Weights", xlabel=r"$d_\psi$", xticks=degrees)
    axes[1].set(
        title="Policy", xlabel=r"$d_\psi$", xticks=degrees, ylabel="SMAPE (%)", ylim=(0, None)
    )
    return figure


def _shift(rows: list[Row]) -> Figure:
    figure, axes = panels(2)
    looks = (("black", "--", 1.2), (ORANGE, "-", 1.5), (BLUE, "-", 3), (GREEN, "-", 1.5))
    for each, key in zip(axes, ("angle", "control"), strict=True):
        for name, (colour, dashes, width) in zip(CONTROLLERS, looks, strict=True):
            paths = column(rows, key, controller=name).T
            lines = each.plot(paths, dashes, color=colour, linewidth=width / 2, zorder=5 - width)
            lines[0].set_label(name)
        reference = column(rows, key, controller=CONTROLLERS[0])
        margin = 0.6 * np.ptp(reference)
        each.set(
            xlabel="step", ylabel=key, ylim=(reference.min() - margin, reference.max() + margin)
        )
    axes[0].set_title("Perturbed pendulum, a line a seed")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure
