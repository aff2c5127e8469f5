"""The flags with which `fit` and `inspect` read demonstrations."""

from __future__ import annotations

import argparse

from ioc_gym.cli.arguments import words
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.loading import load_demonstrations
from ioc_gym.problem.model import Model


def read(
    arguments: argparse.Namespace, model: Model | None, path: str | None = None
) -> Demonstrations:
    """The demonstrations, or another file of the same layout."""
    return load_demonstrations(
        path or [arguments.demonstrations, *arguments.more],
        model,
        states=words(arguments.states),
        actions=[] if arguments.actions == ["none"] else words(arguments.actions) or None,
        episode=arguments.episode,
        decimal=arguments.decimal,
    )
