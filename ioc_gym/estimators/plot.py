"""The picture of a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ioc_gym._figures import BLUE, GREY, panels, plain, save
from ioc_gym._runtime import PathLike
from ioc_gym.estimators.fit import Fit
from ioc_gym.wsos.basis import Region

MOST_POINTS = 1500


def plot_fit(fit: Fit, path: PathLike | None) -> Figure:
    drawable = fit.cost.model.n_states <= 2 and fit._response is not None
    figure, axes = panels(3 if drawable else 2, shown=path is None)
    _actions(fit, axes[0])
    _weights(fit, axes[1])
    if drawable:
        _value(fit, axes[2])
    figure.suptitle(f"Method {fit.method}, verdict: {fit.verdict}")
    if path is not None:
        save(figure, path)
    return figure


def _actions(fit: Fit, axes: Any) -> None:
    axes.set(title="Actions", xlabel="expert", ylabel="optimal for the recovered cost")
    if fit._response is None:
        axes.text(0.5, 0.5, "This cost has no optimal policy", ha="center")
        return
    stride = -(-len(fit._response.actions) // MOST_POINTS)
    expert, recovered = fit._response.samples.actions[::stride], fit._response.actions[::stride]
    for name, seen, own in zip(fit.cost.model.action_names, expert.T, recovered.T, strict=True):
        axes.scatter(seen, own, s=9, alpha=0.5, linewidths=0, label=name)
    axes.axline((expert.mean(),) * 2, slope=1, color=GREY, linewidth=0.8, zorder=0)
    if expert.shape[1] > 1:
        axes.legend(frameon=False)


def _weights(fit: Fit, axes: Any) -> None:
    weights = fit.cost.vector
    margins = 1.96 * np.array(list(fit.standard_errors.values()))
    rows, known = np.arange(len(weights)), np.isfinite(margins).all()
    axes.barh(rows, weights, xerr=margins if known else None, color=BLUE, height=0.6, capsize=3)
    labels = [f"{plain(name)}\n{weight:.3g}" for name, weight in fit.weights.items()]
    axes.set_yticks(rows, labels if len(rows) <= 6 else [t.replace("\n", "  ") for t in labels])
    axes.invert_yaxis()
    axes.locator_params(axis="x", nbins=5)
    axes.axvline(0, color=GREY, linewidth=0.8)
    title = "Weights, with 95% intervals" if known else "Weights (no intervals)"
    axes.set(title=title, xlabel="on the unit-norm scale")


def _value(fit: Fit, axes: Any) -> None:
    names, states = fit.cost.model.state_names, fit._control.states
    region = Region.around(states)
    ticks = np.linspace(region.low, region.high, 80).T
    values = fit.value(np.stack(np.meshgrid(*ticks), axis=-1))
    axes.set(title="Value function", xlabel=names[0])
    if len(names) == 1:
        axes.plot(ticks[0], values)
        axes.plot(states[:MOST_POINTS, 0], fit.value(states[:MOST_POINTS]), "k.", ms=2)
        return
    axes.figure.colorbar(axes.contourf(*ticks, values, levels=16, cmap="viridis"), ax=axes)
    axes.scatter(*states[:MOST_POINTS].T, s=3, color="white", alpha=0.6, linewidths=0)
    axes.set_ylabel(names[1])
