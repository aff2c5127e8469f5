"""The public surface as plain data. Running this file prints it, for a release's fixture."""

import argparse
import dataclasses
import importlib
import inspect
import json

import gymnasium as gym

import ioc_gym as ioc
from ioc_gym.cli.main import _parser


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(thing):
    """Each public member's parameters, or None for one that is not called."""
    if not inspect.isclass(thing):
        return {"()": parameters(thing)}
    found = {}
    if dataclasses.is_dataclass(thing):
        found = {field.name: None for field in dataclasses.fields(thing) if field.repr}
    for kind in reversed(thing.__mro__):
        if kind.__module__.startswith("ioc_gym"):
            for name in vars(kind):
                if not name.startswith("_") or name == "__call__":
                    member = getattr(thing, name)
                    found[name] = parameters(member) if inspect.isroutine(member) else None
    if thing not in (ioc.Fit, ioc.InputError):  # Users are given these, and do not build them.
        found["()"] = parameters(thing)
    return found


def flags():
    commands = next(a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": [action.nargs, repr(action.default), action.required]
        for command, parser in {"ioc-gym": _parser(), **commands.choices}.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def surface():
    benchmarks = importlib.import_module("ioc_gym.benchmarks")
    things = [getattr(ioc, name) for name in ioc.__all__]
    things += [benchmarks.run_benchmark, benchmarks.Trial]
    entry_points = {i: s.entry_point for i, s in gym.registry.items() if i.startswith("ioc_gym/")}
    things += [gym.envs.registration.load_env_creator(each) for each in entry_points.values()]
    return {
        "names": {f"{thing.__module__}:{thing.__name__}": members(thing) for thing in things},
        "exports": sorted(ioc.__all__),
        "environments": entry_points,
        "flags": flags(),
    }


if __name__ == "__main__":
    print(json.dumps(surface(), separators=(",", ":")).replace("},", "},\n"))
