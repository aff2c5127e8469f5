"""The npz file of a controller: its cost, where it is to work, and what it has learnt."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from ioc_gym._runtime import Array, PathLike, write_npz
from ioc_gym.control.controllers.task import ControlTask, Indecision
from ioc_gym.control.sampling.actor_critic import ActorCritic
from ioc_gym.control.sampling.agent import Agent
from ioc_gym.control.sampling.network import Network, parameter_count
from ioc_gym.control.sampling.reference import LONGEST_HORIZON, MOST_ANCHORS, Reference
from ioc_gym.control.sampling.scale import Scale
from ioc_gym.control.table import Table, TablePolicy
from ioc_gym.data.formats.npz import check_version
from ioc_gym.models.cost_file import cost_from, reproduces
from ioc_gym.problem.cost import Cost, record_of
from ioc_gym.problem.features import Definitions
from ioc_gym.problem.kernel import fingerprint
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model
from ioc_gym.problem.schema import (
    LARGEST,
    LONGEST_PLAN,
    MOST_TRANSITIONS,
    ArraySpec,
    Schema,
    check_arrays,
    check_depth,
    layer_sizes,
)
from ioc_gym.wsos.basis import Region

Stored = Mapping[str, Array]  # a file's arrays

VERSION_KEY, VERSION = "ioc_gym_controller_version", 4
_POSITIVE = 1 / LARGEST
# The lengths are the states n, the actions m, their sum z, and the features.
SCHEMA = {
    "horizon": ArraySpec((), 1, LONGEST_PLAN, whole=True),
    "states": ArraySpec(("rows", "shown")),
    "actions": ArraySpec(("acted", "m")),
    "noise": ArraySpec((2,), 0, optional=True),
    "table/region": ArraySpec((2, "z"), optional=True),
    "table/sums": ArraySpec(("nodes", "features"), optional=True),
}
# These are named as the records' attributes are, and stored under a prefix.
SCALE = {
    "mean": ArraySpec(("z",)),
    "spread": ArraySpec(("z",), _POSITIVE),
    "periods": ArraySpec(("n",), 0),
}
REFERENCE = SCALE | {
    "spread": ArraySpec(("z",), _POSITIVE, np.inf),
    "states": ArraySpec(("anchors", "n")),
    "actions": ArraySpec(("anchors", "m")),
    "starts": ArraySpec(("starts", "n")),
    "isolation": ArraySpec(("anchors",), 0),
    "horizon": ArraySpec((), 1, LONGEST_HORIZON, whole=True),
    "binding": ArraySpec((), 0, 1, optional=True),
    "offsets": ArraySpec(("pairs", 3), 0, optional=True),
}
NETWORKS = {
    "actor/sizes": layer_sizes("the actor's layers"),
    "actor/parameters": ArraySpec(("the actor's parameters",)),
    "critic/sizes": layer_sizes("the critic's layers"),
    "critic/parameters": ArraySpec(("the critic's parameters",)),
}
AGENT = {"level": ArraySpec(()), "unit": ArraySpec((), 0)}
UNITS = {"units": ArraySpec((2,), _POSITIVE, np.inf)}


def save_controller(path: PathLike, task: ControlTask) -> None:
    """Write it at the oldest version that holds it. A task without states stands for plain MPC."""
    model = plain_of(task.cost.model)
    arrays: dict[str, Any] = {
        VERSION_KEY: 2 if task.cost.model.labels else 1,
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
    if (learnt := task.actor_critic) is not None:
        arrays |= _stored("track/", learnt.reference, REFERENCE) | _stored("", learnt, NETWORKS)
        arrays["track/falls"] = task.cost.alive_bonus is not None  # The format has it twice.
        arrays["skill/units"] = learnt.cost_unit, learnt.distance_unit
        if not learnt.reference.binding:
            arrays[VERSION_KEY] = 3
    if (agent := task.agent) is not None:
        arrays |= _stored("agent/", agent.scale, SCALE) | _stored("agent/", agent, AGENT | NETWORKS)
        arrays[VERSION_KEY] = 4
    write_npz(path, **arrays)


def _stored(prefix: str, record: object, names: Iterable[str]) -> dict[str, Any]:
    return {prefix + name: attrgetter(name.replace("/", "."))(record) for name in names}


def stored_task(
    arrays: Stored, path: PathLike, model: Model | None, features: Definitions | None
) -> ControlTask:
    """The task in a file's arrays. Damage raises a LookupError, a TypeError or a ValueError."""
    check_version(path, arrays[VERSION_KEY], VERSION)
    cost = cost_from(arrays["cost"].tobytes(), path, model, features)
    plain = plain_of(cost.model)
    n, m = plain.n_states, plain.n_actions
    lengths = {"n": cost.model.n_states, "m": m, "z": len(cost.model.names)}
    check_arrays(arrays, SCHEMA, lengths | {"features": len(cost.vector)})
    states, actions = arrays["states"].astype(float), arrays["actions"].astype(float)
    steps = arrays["transitions"].astype(float)
    # A part of either is damage.
    has_networks = any(key.startswith(("track/", "skill/", "actor/", "critic/")) for key in arrays)
    has_agent = any(key.startswith("agent/") for key in arrays)
    if len(actions) not in (0, len(states)) or len(steps) > MOST_TRANSITIONS:
        raise ValueError("its states, actions or transitions have the wrong number of rows")
    if (cost.model.labels or has_agent or "table/sums" in arrays) and not len(states):
        raise ValueError("it has no states")
    noise = Indecision(*arrays["noise"].astype(float).tolist()) if "noise" in arrays else None
    if noise is not None and not noise.temperature:
        raise ValueError(f"its noise is {arrays['noise']}")
    # A table is worth nothing on other dynamics, and is quickly solved again.
    same_dynamics = reproduces(plain, *np.hsplit(steps, [n, n + m]))
    same_dynamics = same_dynamics and states.shape[1] == cost.model.n_states
    return ControlTask(
        cost,
        states,
        actions if len(actions) else None,
        int(arrays["horizon"]),
        known_table=_table(arrays, cost) if "table/sums" in arrays and same_dynamics else None,
        actor_critic=_actor_critic(arrays, lengths, cost.model) if has_networks else None,
        noise=noise,
        agent=_agent(arrays, lengths, cost, states[:1]) if has_agent else None,
    )


def _checked(
    arrays: Stored, prefix: str, schema: Schema, lengths: dict[str, int]
) -> dict[str, Any]:
    """The arrays under a prefix, by the rest of their names."""
    check_arrays(arrays, {prefix + name: spec for name, spec in schema.items()}, lengths)
    return {name: arrays[prefix + name] for name in schema if prefix + name in arrays}


def _table(arrays: Stored, cost: Cost) -> TablePolicy:
    table = Table(cost, Region(*arrays["table/region"]))
    sums = arrays["table/sums"].reshape(len(table.lattice.nodes), len(cost.vector))
    return TablePolicy(table, cost.vector, sums)


def _actor_critic(arrays: Stored, lengths: dict[str, int], model: Model) -> ActorCritic:
    fields = _checked(arrays, "track/", REFERENCE, lengths)
    reference = Reference(horizon=int(fields.pop("horizon")), **fields)
    if not 0 < len(reference.states) <= MOST_ANCHORS or not len(reference.starts):
        raise ValueError("its reference has too few or too many states")
    actor, critic = _networks(arrays, "")
    units = _checked(arrays, "skill/", UNITS, lengths)["units"].tolist()
    actor_critic = ActorCritic(reference, actor, critic, *units)
    inputs = reference.inputs(reference.states[:1])
    action = actor_critic.act(model, reference.states[:1]).reshape(model.n_actions)
    _check_finite(action, critic(inputs), reference.distance(inputs))
    return actor_critic


def _agent(arrays: Stored, lengths: dict[str, int], cost: Cost, state: Array) -> Agent:
    scale = [each.astype(float) for each in _checked(arrays, "agent/", SCALE, lengths).values()]
    actor, critic = _networks(arrays, "agent/")
    level, unit = map(float, _checked(arrays, "agent/", AGENT, lengths).values())
    agent = Agent(Scale(*scale), actor, critic, level, unit)
    action = agent.act(cost.model, state).reshape(cost.model.n_actions)
    _check_finite(action, agent.value(cost, state))
    return agent


def _networks(arrays: Stored, prefix: str) -> Iterator[Network]:
    """The actor, and then the critic."""
    fields = _checked(arrays, prefix, NETWORKS, {})
    for name in ("actor", "critic"):
        check_depth(sizes := tuple(map(int, fields[f"{name}/sizes"])))
        parameters = fields[f"{name}/parameters"].astype(np.float32)
        yield Network(sizes, parameters.reshape(parameter_count(sizes)))


def _check_finite(*outputs: Array) -> None:
    if not all(np.isfinite(each).all() for each in outputs):
        raise ValueError("its networks give no finite numbers")
