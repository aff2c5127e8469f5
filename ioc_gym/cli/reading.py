"""The flags with which `fit` and `inspect` read demonstrations."""

from __future__ import annotations

from argparse import Namespace

from ioc_gym.cli.arguments import flags
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.loading import load_demonstrations
from ioc_gym.problem.model import Model


def read(arguments: Namespace, model: Model | None, path: str | None = None) -> Demonstrations:
    """The demonstrations, or another file of the same layout."""
    source = path or [arguments.demonstrations, *arguments.more]
    actions = [] if arguments.actions == ["none"] else arguments.actions or None
    layout = flags(arguments, "states", "episode", "decimal")
    return load_demonstrations(source, model, actions=actions, **layout)
