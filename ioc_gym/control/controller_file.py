"""The npz file of a controller: its cost, where it is to work, and what it has learnt."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, PathLike, write_npz
from ioc_gym.control.controllers.task import ControlTask, Indecision
from ioc_gym.control.planner import LONGEST_HORIZON
from ioc_gym.control.sampling.network import Network, parameter_count
from ioc_gym.control.sampling.skill import Skill
from ioc_gym.control.sampling.track import Track
from ioc_gym.control.table import Table, TablePolicy
from ioc_gym.data.formats.npz import check_version
from ioc_gym.models.cost_file import cost_from, reproduces
from ioc_gym.problem.cost import Cost, record_of
from ioc_gym.problem.cost_record import CostRecord
from ioc_gym.problem.features import Definition
from ioc_gym.problem.kernel import fingerprint
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model
from ioc_gym.wsos.basis import Region

VERSION_KEY, VERSION = "ioc_gym_controller_version", 3
LONGEST_PLAN = 200 * LONGEST_HORIZON  # A file that claims more would only exhaust the memory.


def save_controller(path: PathLike, task: ControlTask) -> None:
    """A task without states stands for plain MPC."""
    model = plain_of(task.cost.model)
    arrays: dict[str, Any] = {
        VERSION_KEY: _oldest_version(task),
        "cost": np.frombuffer(record_of(task.cost).to_json().encode(), np.uint8),
        "horizon": task.horizon,
        "states": task.states,
        "actions": np.empty((0, model.n_actions)) if task.actions is None else task.actions,
        "transitions": np.hstack(fingerprint(model)),
    }
    if task.noise is not None:
        arrays["noise"] = task.noise
    if (policy := task.known_table) is not None:
        region = policy.table.region
        arrays |= {"table/region": [region.low, region.high], "table/sums": policy.sums}
    if (skill := task.skill) is not None:
        arrays |= {
            f"track/{f.name}": getattr(skill.track, f.name) for f in dataclasses.fields(Track)
        }
        arrays["track/falls"] = task.cost.alive_bonus is not None  # The format has it twice.
        arrays["skill/units"] = skill.cost_unit, skill.distance_unit
        for name, network in (("actor", skill.actor), ("critic", skill.critic)):
            arrays |= {f"{name}/sizes": network.sizes, f"{name}/parameters": network.parameters}
    write_npz(path, **arrays)


def _oldest_version(task: ControlTask) -> int:
    """That holds it, so that older releases can read most controllers."""
    if task.skill is not None and not task.skill.track.binding:
        return 3
    return 2 if task.cost.model.labels else 1


def stored_task(
    arrays: Mapping[str, Array],
    path: PathLike,
    model: Model | None,
    features: Mapping[str, Definition] | None,
) -> ControlTask:
    """The task in a file's arrays. Damage raises a LookupError, a TypeError or a ValueError."""
    check_version(path, arrays[VERSION_KEY], VERSION)
    cost = cost_from(CostRecord.from_json(arrays["cost"].tobytes(), path), path, model, features)
    plain = plain_of(cost.model)
    n, m = plain.n_states, plain.n_actions
    states, actions = np.atleast_2d(arrays["states"]), arrays["actions"].reshape(-1, m)
    if not (np.isfinite(states).all() and np.isfinite(actions).all()):
        raise ValueError("its states and actions are not all finite")
    # A table is worth nothing on other dynamics, and is quickly solved again.
    same_dynamics = reproduces(plain, *np.hsplit(arrays["transitions"], [n, n + m]))
    same_dynamics = same_dynamics and states.shape[1] == cost.model.n_states
    return ControlTask(
        cost,
        states,
        actions if len(actions) else None,
        _horizon(arrays["horizon"]),
        known_table=_table(arrays, cost) if "table/sums" in arrays and same_dynamics else None,
        skill=_skill(arrays, cost.model) if "skill/units" in arrays else None,
        noise=_noise(arrays["noise"]) if "noise" in arrays else None,
    )


def _noise(stored: Array) -> Indecision:
    noise = Indecision(*stored.astype(float).tolist())
    if not (np.isfinite(noise).all() and noise.temperature > 0):
        raise ValueError(f"its noise is {stored}")
    return noise


def _horizon(stored: Array) -> int:
    if not 0 < int(stored) <= LONGEST_PLAN:
        raise ValueError(f"its horizon is {stored}")
    return int(stored)


def _table(arrays: Mapping[str, Array], cost: Cost) -> TablePolicy:
    table = Table(cost, Region(*arrays["table/region"].reshape(2, len(cost.model.names))))
    sums = arrays["table/sums"].reshape(len(table.lattice.nodes), len(cost.vector))
    return TablePolicy(table, cost.vector, sums)


def _skill(arrays: Mapping[str, Array], model: Model) -> Skill:
    names = [field.name for field in dataclasses.fields(Track)]
    fields: dict[str, Any] = {
        name: arrays[key] for name in names if (key := f"track/{name}") in arrays
    }
    fields["horizon"] = _horizon(fields["horizon"])
    track = Track(**fields)
    actor, critic = (_network(arrays, name) for name in ("actor", "critic"))
    skill = Skill(track, actor, critic, *arrays["skill/units"].tolist())
    inputs = track.inputs(track.states[:1])
    actions = skill.act(model, track.states[:1]).reshape(model.n_actions)
    trial = [actions, critic(inputs), track.distance(inputs)]
    if not all(np.isfinite(each).all() for each in trial):
        raise ValueError("its networks give no finite numbers")
    return skill


def _network(arrays: Mapping[str, Array], name: str) -> Network:
    sizes = tuple(arrays[f"{name}/sizes"].tolist())
    return Network(
        sizes, arrays[f"{name}/parameters"].astype(np.float32).reshape(parameter_count(sizes))
    )
