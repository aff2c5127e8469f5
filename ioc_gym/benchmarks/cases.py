"""What a sweep is run on: environments, each with an expert of ours or with someone else's."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import os
import uuid
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from ioc_gym.benchmarks.aims import AIMS, episode_of
from ioc_gym.benchmarks.everyday import SYSTEMS, EverydaySimulation
from ioc_gym.benchmarks.experts import EXPERTS
from ioc_gym.benchmarks.methods import CONSTANT, DEMONSTRATOR, EXPERT, RANDOM
from ioc_gym.benchmarks.recorded import first_episodes, scored
from ioc_gym.benchmarks.scenario import Scenario
from ioc_gym.benchmarks.selection import as_list, by_name, name_of, selected, short
from ioc_gym.benchmarks.shifts import EVERYDAY_SHIFTS, SIMULATED_SHIFTS, Shift, shifts_for
from ioc_gym.benchmarks.simulation import Simulation
from ioc_gym.benchmarks.tasks import TASKS, Sizes, Task
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.inference import with_inferred_actions
from ioc_gym.data.loading import load_demonstrations
from ioc_gym.data.records.observations import leaves
from ioc_gym.errors import InputError, listed, positive_integer
from ioc_gym.models.registry import make, model_of


@dataclasses.dataclass(frozen=True)
class Case:
    """An environment and its expert, with the shifts and the yardsticks that they have.

    Copies that were sent to a worker are equal by their `token`, so that they share a scenario.
    """

    scenario: Callable[[int], Scenario] = dataclasses.field(compare=False)  # from a seed
    shifts: Mapping[str, Shift] = dataclasses.field(compare=False)
    yardsticks: tuple[str, ...]
    fingerprint: str | None = None  # of someone else's demonstrations
    token: uuid.UUID = dataclasses.field(default_factory=uuid.uuid4)


Cases = dict[str, Case]  # by the names that the results give their environments


def with_own_experts(envs: Any, experts: Any, sizes: Sizes) -> Cases:
    """Each environment with each kind of expert. By default, all ours with the optimal one."""
    kinds = selected("optimal" if experts is None else experts, {k: k for k in EXPERTS}, "experts")
    envs = as_list(TASKS if envs is None else envs)
    for env in envs:
        if isinstance(env, str) and env in gym.registry and short(env) not in TASKS:
            raise InputError(
                f"The benchmark has no expert for {env}. Pass demonstrations= (--demonstrations), "
                f"or a function, or one of {listed(TASKS)}."
            )
    if not envs or not kinds:
        raise InputError("envs or experts is empty. Name some, or leave it out.")
    cases = {}
    for kind, (name, task) in itertools.product(kinds, by_name(envs, TASKS, "envs").items()):
        scenario = partial(Scenario.simulated, partial(Simulation, task, kind), sizes)
        yardsticks = (EXPERT,) if kind in ("optimal", "hidden_feature") else (EXPERT, DEMONSTRATOR)
        label = name if kind == "optimal" else f"{name} ({kind.replace('_', ' ')})"
        cases[label] = Case(scenario, SIMULATED_SHIFTS, yardsticks)
    return cases


def with_demonstrations(envs: Any, sources: Any, episodes: int | None, sizes: Sizes) -> Cases:
    """Each environment with at most so many episodes from its source, which is a path or data."""
    envs = as_list(envs or ())
    if len(envs) == 1 and not (isinstance(sources, list) and len(sources) == 1):
        sources = [sources]  # Several files are then one expert's.
    if not envs or not isinstance(sources, list | tuple) or len(sources) != len(envs):
        raise InputError(
            "Each environment needs its own demonstrations. Pass as many files or folders as envs "
            "(--envs), in the same order."
        )
    cases: Cases = {}
    for env, source in zip(envs, sources, strict=True):
        name = env if isinstance(env, str) else name_of(env)
        if envs.count(env) > 1:
            name += f" ({Path(source).stem if _is_path(source) else len(cases)})"
        if name in cases:
            raise InputError(f"envs has two entries called {name!r}. Rename a file or a function.")
        cases[name] = _recorded(env, source, episodes, sizes)
    return cases


def with_aims(aims: Any, sizes: Sizes) -> Cases:
    """The shipped aims with these names, or of these robots; all of them for True."""
    robots = {name: name.partition("_")[0] for name in AIMS}
    names = selected(() if aims is True else aims, robots, "aims")
    return {n: _recorded(AIMS[n].robot, episode_of(n), None, sizes, n) for n in names or AIMS}


def with_everyday(systems: Any, sizes: Sizes) -> Cases:
    """The everyday systems with these names; all of them for True."""
    names = selected(() if systems is True else systems, {n: n for n in SYSTEMS}, "everyday")
    cases = {}
    for name in names or SYSTEMS:
        scenario = partial(Scenario.simulated, partial(EverydaySimulation, name), sizes)
        cases[name] = Case(scenario, EVERYDAY_SHIFTS, (EXPERT, CONSTANT))
    return cases


def _recorded(
    given: str | Task, source: Any, episodes: int | None, sizes: Sizes, aim: str | None = None
) -> Case:
    scalable = given if callable(given) else TASKS.get(short(given))
    task = scalable or (lambda _: make(given))
    model = model_of(env := task(1.0))
    if isinstance(source, list) and len(source) == 1 and _is_path(source[0]):
        (source,) = source  # One file may also hold the returns.
    are_files = _is_path(source) or (isinstance(source, list) and all(map(_is_path, source)))
    shown = (load_demonstrations if are_files else Demonstrations.of)(source, model)
    if episodes is not None:
        shown = first_episodes(shown, positive_integer(episodes, "episodes"))
    shown = Demonstrations.of(with_inferred_actions(shown, model))
    shifts = {} if scalable in TASKS.values() else shifts_for(env)
    shifts |= {"parameters": SIMULATED_SHIFTS["parameters"]} if scalable else {}
    count = len(shown.episode_lengths)
    if fewer := [4**power for power in range(count.bit_length()) if 4**power < count]:
        shifts["episodes"] = Shift("episodes", count, tuple(reversed(fewer)))
    parts = *leaves(shown.observations), shown.actions, shown.episode_lengths
    digest = hashlib.sha256(b"".join(np.float32(part).tobytes() for part in parts)).hexdigest()
    standard = scored(shown, env, model, AIMS[aim].cost() if aim else None, sizes.steps, source)
    scenario = partial(Scenario, task, sizes, standard, aim=aim)
    return Case(scenario, shifts, (EXPERT, RANDOM), digest[:16])


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)
