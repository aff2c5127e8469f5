"""Refuse, before the work begins, outputs that cannot be written or would destroy an input."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterable, Iterator

from ioc_gym._runtime.files import PathLike, all_writable, identity
from ioc_gym.cli.arguments import words
from ioc_gym.errors import InputError


def check_outputs(arguments: argparse.Namespace, *outputs: str | None) -> None:
    """Call it once the user's code is loaded, since all that it imports is an input too."""
    given = [output for output in outputs if output is not None]
    all_writable(given)
    protect_inputs(arguments, given)


def protect_inputs(arguments: argparse.Namespace, outputs: Iterable[PathLike]) -> None:
    at_risk = {identity(output): output for output in outputs if os.path.isfile(output)}
    if not at_risk:
        return
    visited: set[object] = set()
    for source in _inputs(arguments):
        for file in _files(source, visited):
            if (output := at_risk.get(identity(file))) is not None:
                role = "an input" if source == output else f"an input (through {source})"
                raise InputError(
                    f"{output} is {role}, and writing there would destroy it. Choose another."
                )


def _inputs(arguments: argparse.Namespace) -> Iterator[str]:
    given = vars(arguments)
    if "more" in given:
        yield from (arguments.demonstrations, *arguments.more)
    if os.path.exists(held_out := given.get("holdout") or ""):
        yield held_out
    if arguments.command == "benchmark":
        yield from arguments.demonstrations or ()
    if arguments.command == "run":
        yield arguments.policy
    references = [given.get("model") or "", *words(given.get("envs")), *words(given.get("methods"))]
    named = [reference.rpartition(":")[0] for reference in references]
    named += [text.partition("=")[2].strip(' "') for text in given.get("env_arg", ())]  # xml_file
    # Not getattr, which makes lazy modules import or warn.
    named += [getattr(m, "__dict__", {}).get("__file__") for m in list(sys.modules.values())]
    yield from (name for name in named if isinstance(name, str) and os.path.isfile(name))


def _files(path: str, visited: set[object]) -> Iterator[str]:
    """The file itself, or all in a folder and in the folders that it links to."""
    yield path
    for folder, folders, names in os.walk(path, followlinks=True):
        if identity(folder) in visited:
            folders.clear()
        else:
            visited.add(identity(folder))
            yield from (os.path.join(folder, name) for name in names)
