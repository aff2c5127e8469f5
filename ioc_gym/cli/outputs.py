"""Refuse, before the work begins, outputs that cannot be written or would destroy an input."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ioc_gym._runtime.files import PathLike, all_writable, identity, is_stream
from ioc_gym.errors import InputError


def check_outputs(arguments: argparse.Namespace, *flags: str) -> None:
    """Of these flags. Call it once the user's code is loaded, since what that imports is input."""
    given = {flag: path for flag in flags if (path := getattr(arguments, flag)) is not None}
    for flag, path in given.items():
        if flag.startswith("plot"):
            from ioc_gym._runtime.figures import check_picture

            check_picture(path)
        if flag == "video" and Path(path).suffix.lower() != ".gif" and not is_stream(path):
            raise InputError(f"{path} does not name a GIF. End it in .gif.")
    all_writable(given.values())
    protect_inputs(arguments, given.values())


def protect_inputs(arguments: argparse.Namespace, outputs: Iterable[PathLike]) -> None:
    at_risk = {identity(output): output for output in outputs if os.path.isfile(output)}
    visited: set[object] = set()
    for source in _inputs(arguments) if at_risk else ():
        for file in _files(source, visited):
            if (output := at_risk.get(identity(file))) is not None:
                role = "an input" if source == output else f"an input (through {source})"
                raise InputError(f"{output} is {role}: writing would destroy it. Choose another.")


def _inputs(arguments: argparse.Namespace) -> Iterator[str]:
    """The files and folders of data, and then the files of code and those that keywords name."""

    def given(*flags: str) -> list[Any]:
        values = (vars(arguments).get(flag) or [] for flag in flags)
        return [text for each in values for text in (each if isinstance(each, list) else [each])]

    yield from given("demonstrations", "more", "holdout")
    yield from given("policy") if arguments.command == "run" else ()
    named = [reference.rpartition(":")[0] for reference in given("model", "envs", "methods")]
    named += [text.partition("=")[2].strip(' "') for text in given("env_arg")]  # such as xml_file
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
