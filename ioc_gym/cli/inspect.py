"""`ioc-gym inspect`"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import json
import sys

from ioc_gym.cli.arguments import environment, users_model
from ioc_gym.cli.outputs import check_outputs
from ioc_gym.cli.reading import read
from ioc_gym.data.summary import Summary, summarise
from ioc_gym.data.summary_text import as_text
from ioc_gym.errors import InputError
from ioc_gym.models.registry import describe
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model


def run(arguments: argparse.Namespace) -> None:
    # The user's model may print, and standard output belongs to the result.
    with contextlib.redirect_stdout(sys.stderr):
        model = _model(arguments)
        check_outputs(arguments, "plot")
        summary = _summary(arguments, model)
        if arguments.plot:
            from ioc_gym.data.summary_plot import plot

            plot(summary, arguments.plot)
    as_json = arguments.json and json.dumps(summary.to_dict(), indent=2, allow_nan=False)
    print(as_json or as_text(summary), flush=True)
    if summary.refusal:
        raise InputError(summary.refusal)


def _model(arguments: argparse.Namespace) -> Model | None:
    model = users_model(arguments)  # First, since the file may register the environment.
    if arguments.model and not isinstance(model, Model):
        raise TypeError(f"--model {arguments.model} gives {model!r}. Name an ioc_gym.Model.")
    if (env := environment(arguments)) is not None:
        model = describe(env, model).model
    return plain_of(model) if model else None


def _summary(arguments: argparse.Namespace, model: Model | None) -> Summary:
    try:
        demonstrations = read(arguments, model)
    except InputError as refusal:
        # What the file holds is the best clue to why it does not suit the model.
        if model is not None:
            with contextlib.suppress(InputError):
                return dataclasses.replace(summarise(read(arguments, None)), refusal=str(refusal))
        raise
    return summarise(demonstrations, model)
