"""Turn the text of arguments into objects."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import json
import runpy
import sys
from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gymnasium as gym

from ioc_gym.errors import InputError, listed
from ioc_gym.models.registry import make


def assignments(texts: Iterable[str], flag: str, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals) or name in pairs:
            raise InputError(f"{flag} {text!r} needs a name of its own. Write {flag} '{example}'.")
        pairs[name] = value
    return pairs


def flags(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """These flags, as the keywords of a function whose parameters have the same names."""
    return {name: getattr(arguments, name) for name in names}


def environment(arguments: argparse.Namespace, **more: Any) -> Any:
    keywords: dict[str, Any] = assignments(arguments.env_arg, "--env-arg", "g=9.81")
    if keywords and arguments.env is None:
        raise InputError("--env-arg has no environment to apply to. Pass --env too.")
    for key, text in keywords.items():
        with contextlib.suppress(ValueError):  # Then it is a plain word.
            keywords[key] = json.loads(text)
    return make(arguments.env, **keywords | more)


def users_model(arguments: argparse.Namespace) -> Any:
    """What --model names, or what it returns if it is a function."""
    model = arguments.model and users_object(arguments.model, "--model")
    return model() if callable(model) else model


def users_object(reference: str, flag: str, files: dict[Path, Any] | None = None) -> Any:
    """The NAME in `FILE.py:NAME` or `package.module:NAME`. `files` keeps those already run."""
    files = {} if files is None else files
    location, _, name = reference.rpartition(":")
    if not location or not name.isidentifier():
        raise InputError(f"{flag} {reference!r} names no object. Write {flag} FILE.py:NAME.")
    try:
        if not location.endswith(".py"):
            module = importlib.import_module(location)
        elif (path := Path(location).resolve()) in files:
            module = files[path]
        else:
            module = files[path] = _run(path)
    except Exception as error:
        raise InputError(f"Running {location} failed: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        public = [key for key in vars(module) if not key.startswith("_")]
        raise InputError(f"{location} has no {name!r} for {flag}. It has {listed(public)}.")
    return getattr(module, name)


def _run(path: Path) -> Any:
    """What the file defines. It leaves no module to import, so its functions travel by value."""
    sys.path.insert(0, str(path.parent))  # As for a script, so it can import its siblings.
    defined = runpy.run_path(str(path), run_name=f"_ioc_gym_user_{path.stem}")
    for env in gym.registry.values():  # Gymnasium could not import f"{__name__}:Class" either.
        owner, _, name = str(env.entry_point).partition(":")
        if owner == defined["__name__"]:
            env.entry_point = defined[name]
    return SimpleNamespace(**defined)
