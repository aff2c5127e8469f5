"""`ioc-gym fit`"""

from __future__ import annotations

import argparse
import contextlib
import json
import sys
from typing import Any

import numpy as np

from ioc_gym.cli.arguments import assignments, environment, flags, users_model
from ioc_gym.cli.holdout import split, table_of
from ioc_gym.cli.outputs import check_outputs
from ioc_gym.control.controller_file import save_controller
from ioc_gym.errors import InputError
from ioc_gym.estimators.fit import as_json
from ioc_gym.estimators.pipeline import fit_cost
from ioc_gym.estimators.prediction.forecast import Forecast
from ioc_gym.estimators.settings import Settings
from ioc_gym.problem.memory import plain_of


def run(arguments: argparse.Namespace) -> None:
    # The user's model may print, and standard output belongs to the result.
    with contextlib.redirect_stdout(sys.stderr):
        model = users_model(arguments)  # First, since the file may register the environment.
        env = environment(arguments)
        check_outputs(arguments, "out", "policy", "plot", "plot_paths")
        settings = _settings(arguments, env, model)
        rng = np.random.default_rng(arguments.seed)
        demonstrations, held_out = split(arguments, plain_of(settings.template.model))
        fit = fit_cost(demonstrations, settings, rng)
        if arguments.out:
            fit.cost.save(arguments.out)
        if arguments.policy:
            save_controller(arguments.policy, fit.control.solution.task)
        if arguments.plot:
            fit.plot(arguments.plot)
        forecast = Forecast(fit, demonstrations)
        scores = held_out and forecast.score(held_out)
        if arguments.plot_paths:
            from ioc_gym.estimators.prediction.plot import plot_paths

            plot_paths(forecast, held_out or demonstrations, None, rng, arguments.plot_paths)
    if arguments.json:
        result = fit.to_dict() | ({"holdout": as_json(scores)} if scores else {})
        print(json.dumps(result, indent=2, allow_nan=False))
    else:
        print(fit, *(["", *table_of(scores)] if scores else []), sep="\n")


def _parameters(texts: list[str] | None) -> dict[str, float]:
    guesses = assignments(texts or (), "--parameter", "headway=1")
    try:
        return {name: float(guess) for name, guess in guesses.items()}
    except ValueError as error:
        raise InputError(f"--parameter needs a number ({error}). Write it as headway=1.") from None


def _features(texts: list[str] | None, flag: str, word: str) -> dict[str, str] | str | None:
    """Named expressions, or the one word that the flag also takes."""
    if texts is None:
        return None
    return word if texts == [word] else assignments(texts, flag, "speed=v**2")


def _settings(arguments: argparse.Namespace, env: Any, model: Any) -> Settings:
    given = flags(arguments, "discount", "horizon", "method", "degrees", "refine", "match")
    given |= flags(arguments, "budget", "max_seconds", "state_names", "action_names")
    given["features"] = _features(arguments.feature, "--feature", "auto")
    given["terminal_cost"] = _features(arguments.terminal_cost, "--terminal-cost", "running")
    given["nonnegative"] = arguments.nonnegative is not None and (arguments.nonnegative or True)
    return Settings.of(env, model, parameters=_parameters(arguments.parameter), **given)
