"""What a sweep is run on: environments, each with an expert of ours or with someone else's."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np

from ioc_gym.benchmarks.aims import AIMS, episode_of
from ioc_gym.benchmarks.disturbances import shifts_for
from ioc_gym.benchmarks.experts import IMPERFECT, OPTIMAL
from ioc_gym.benchmarks.methods import DEMONSTRATOR, EXPERT, RANDOM
from ioc_gym.benchmarks.physics import ROBOT_SHIFTS
from ioc_gym.benchmarks.recorded import RecordedScenario, first_episodes
from ioc_gym.benchmarks.retraining import reward_of
from ioc_gym.benchmarks.scenario import Scenario
from ioc_gym.benchmarks.standard import Standard
from ioc_gym.benchmarks.tasks import SHIFTS, TASKS, Shift, Sizes, Task
from ioc_gym.benchmarks.truth import true_reward
from ioc_gym.data.demonstrations import Demonstrations
from ioc_gym.data.in_model.inference import with_inferred_actions
from ioc_gym.data.in_model.samples import to_samples
from ioc_gym.data.loading import load_demonstrations
from ioc_gym.data.records.observations import leaves
from ioc_gym.errors import InputError, listed, positive_integer
from ioc_gym.models.registry import make, model_of
from ioc_gym.models.robots.gymnasium_robot import is_robot

F = TypeVar("F", bound=Callable[..., Any])


@dataclasses.dataclass(frozen=True)
class Case:
    scenario: Callable[[int], Scenario | RecordedScenario]  # from a seed
    shifts: Mapping[str, Shift]
    yardsticks: tuple[str, ...]
    fingerprint: str | None = None  # of someone else's demonstrations


def with_own_experts(envs: Any, experts: Any, sizes: Sizes) -> dict[str, Case]:
    kinds = [OPTIMAL] if experts is None else as_list(experts)
    if not kinds or set(kinds) - {OPTIMAL, *IMPERFECT}:
        raise InputError(
            f"experts={kinds} are unknown. Pass some of {listed([OPTIMAL, *IMPERFECT])}."
        )
    envs = as_list(TASKS if envs is None else envs)
    for env in envs:
        if isinstance(env, str) and env in gym.registry and _short(env) not in TASKS:
            raise InputError(
                f"The benchmark has no expert for {env}. Pass demonstrations= (--demonstrations), "
                f"or a function, or one of {listed(TASKS)}."
            )
    tasks = by_name(envs, TASKS, "envs")
    if not tasks:
        raise InputError(f"envs is empty. Pass a function, or one of {listed(TASKS)}.")
    return {
        name if kind == OPTIMAL else f"{name} ({kind.replace('_', ' ')})": Case(
            functools.partial(Scenario, task, sizes=sizes, expert=kind),
            SHIFTS,
            (EXPERT,) if kind in (OPTIMAL, "hidden_feature") else (EXPERT, DEMONSTRATOR),
        )
        for kind in kinds
        for name, task in tasks.items()
    }


def with_demonstrations(
    envs: Any, demonstrations: Any, episodes: int | None, sizes: Sizes
) -> dict[str, Case]:
    envs, sources = as_list(envs or ()), demonstrations
    if len(envs) == 1 and not (isinstance(sources, list) and len(sources) == 1):
        sources = [sources]  # Several files are then one expert's.
    if not envs or not isinstance(sources, list | tuple) or len(sources) != len(envs):
        raise InputError(
            "Each environment needs its own demonstrations. Pass as many files or folders as envs "
            "(--envs), in the same order."
        )
    cases: dict[str, Case] = {}
    for env, source in zip(envs, sources, strict=True):
        name = env if isinstance(env, str) else getattr(env, "__name__", type(env).__name__)
        if envs.count(env) > 1:
            name += f" ({Path(source).stem if _is_path(source) else len(cases)})"
        if name in cases:
            raise InputError(f"envs has two entries called {name!r}. Rename a file or a function.")
        cases[name] = _recorded(env, source, episodes, sizes)
    return cases


def with_aims(aims: Any, sizes: Sizes) -> dict[str, Case]:
    """Those with these names, or of these robots; all of them for True."""
    names: list[str] = []
    for given in () if aims is True else as_list(aims):
        if not (found := [name for name in AIMS if given in (name, name.partition("_")[0])]):
            raise InputError(f"aims has {given!r}. Pass a robot or an aim of {', '.join(AIMS)}.")
        names += found
    return {n: _recorded(AIMS[n].robot, episode_of(n), None, sizes, n) for n in names or AIMS}


def _recorded(
    given: str | Task, source: Any, episodes: int | None, sizes: Sizes, aim: str | None = None
) -> Case:
    scalable = given if callable(given) else TASKS.get(_short(given))
    task = scalable or functools.partial(_unscaled, str(given))
    model = model_of(env := task(1.0))
    are_files = _is_path(source) or (isinstance(source, list) and all(map(_is_path, source)))
    shown = (load_demonstrations if are_files else Demonstrations.of)(source, model)
    if episodes is not None:
        shown = Demonstrations.of(first_episodes(shown, positive_integer(episodes, "episodes")))
    shown = Demonstrations.of(with_inferred_actions(shown, model))
    shifts = dict(ROBOT_SHIFTS) if is_robot(type(env.unwrapped)) else {}
    shifts = shifts or ({} if scalable in TASKS.values() else shifts_for(env))
    shifts |= {name: s for name, s in SHIFTS.items() if scalable and name.startswith("parameters")}
    count = len(shown.episode_lengths)
    if fewer := tuple(
        4**power for power in reversed(range(count.bit_length())) if 4**power < count
    ):
        shifts["episodes"] = Shift("episodes", count, fewer)
    parts = *leaves(shown.observations), shown.actions, shown.episode_lengths
    digest = hashlib.sha256(b"".join(np.float32(part).tobytes() for part in parts)).hexdigest()
    reward = true_reward(env, model) if aim is None else reward_of(AIMS[aim].cost())
    (source,) = source if are_files and not _is_path(source) and len(source) == 1 else [source]
    standard = Standard.of(to_samples(shown, model)[0], env, model, reward, sizes.steps, source)
    scenario = functools.partial(RecordedScenario, task, shown, standard, sizes=sizes, aim=aim)
    return Case(scenario, shifts, (EXPERT, RANDOM), digest[:16])


def by_name(given: Iterable[str | F], known: Mapping[str, F], argument: str) -> dict[str, F]:
    chosen: dict[str, F] = {}
    for entry in as_list(given):
        if callable(entry):
            name = getattr(entry, "__name__", type(entry).__name__)
            if name in (*chosen, EXPERT):
                raise InputError(
                    f"{argument} has two entries called {name!r}. Rename your function."
                )
            chosen[name] = entry
        elif (name := _short(str(entry))) in known:
            if chosen.get(name, known[name]) is not known[name]:
                raise InputError(
                    f"{argument} has two entries called {name!r}. Rename your function."
                )
            chosen[name] = known[name]
        else:
            raise InputError(
                f"{argument} has {entry!r}. Pass a function, or one of {listed(known)}."
            )
    return chosen


def as_list(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or callable(given) else list(given)


def _short(name: str) -> str:
    return name.removeprefix("ioc_gym/").removesuffix("-v0")


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _unscaled(name: str, _: float) -> Any:
    return make(name)
