"""The npz file of a controller: its cost, where it is to work, and what it has learnt."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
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
from ioc_gym.problem.cost_record import CostRecord
from ioc_gym.problem.features import Definition
from ioc_gym.problem.kernel import fingerprint
from ioc_gym.problem.memory import plain_of
from ioc_gym.problem.model import Model
from ioc_gym.problem.schema import (
    LARGEST,
    LONGEST_PLAN,
    MOST_TRANSITIONS,
    ArraySpec,
    check_arrays,
    check_depth,
    layer_sizes,
)
from ioc_gym.wsos.basis import Region

VERSION_KEY, VERSION = "ioc_gym_controller_version", 4
_POSITIVE, _STEPS = 1 / LARGEST, ArraySpec((), 1, LONGEST_PLAN, whole=True)
_SCALE = "mean", "spread", "periods"
# The lengths are the states n, the actions m, their sum z, and the features.
SCHEMA = {
    "horizon": _STEPS,
    "states": ArraySpec(("rows", "shown")),
    "actions": ArraySpec(("acted", "m")),
    "noise": ArraySpec((2,), 0, optional=True),
    "table/region": ArraySpec((2, "z"), optional=True),
    "table/sums": ArraySpec(("nodes", "features"), optional=True),
}
ACTOR_CRITIC_SCHEMA = {
    "skill/units": ArraySpec((2,), _POSITIVE, np.inf),
    "track/mean": ArraySpec(("z",)),
    "track/spread": ArraySpec(("z",), _POSITIVE, np.inf),
    "track/periods": ArraySpec(("n",), 0),
    "track/states": ArraySpec(("anchors", "n")),
    "track/actions": ArraySpec(("anchors", "m")),
    "track/starts": ArraySpec(("starts", "n")),
    "track/isolation": ArraySpec(("anchors",), 0),
    "track/horizon": ArraySpec((), 1, LONGEST_HORIZON, whole=True),
    "track/binding": ArraySpec((), 0, 1, optional=True),
    "track/offsets": ArraySpec(("pairs", 3), 0, optional=True),
    "actor/sizes": layer_sizes("actor"),
    "critic/sizes": layer_sizes("critic"),
}
AGENT_SCHEMA = {
    "agent/mean": ArraySpec(("z",)),
    "agent/spread": ArraySpec(("z",), _POSITIVE),
    "agent/periods": ArraySpec(("n",), 0),
    "agent/level": ArraySpec(()),
    "agent/unit": ArraySpec((), 0),
    "agent/actor/sizes": layer_sizes("actor"),
    "agent/critic/sizes": layer_sizes("critic"),
}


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
    if (actor_critic := task.actor_critic) is not None:
        arrays |= {
            f"track/{f.name}": getattr(actor_critic.reference, f.name)
            for f in dataclasses.fields(Reference)
        }
        arrays["track/falls"] = task.cost.alive_bonus is not None  # The format has it twice.
        arrays["skill/units"] = actor_critic.cost_unit, actor_critic.distance_unit
        arrays |= _network_arrays("actor", actor_critic.actor) | _network_arrays(
            "critic", actor_critic.critic
        )
    if (agent := task.agent) is not None:
        arrays |= {f"agent/{key}": getattr(agent.scale, key) for key in _SCALE}
        arrays |= {"agent/level": agent.level, "agent/unit": agent.unit}
        arrays |= _network_arrays("agent/actor", agent.actor)
        arrays |= _network_arrays("agent/critic", agent.critic)
    write_npz(path, **arrays)


def _network_arrays(name: str, network: Network) -> dict[str, Any]:
    return {f"{name}/sizes": network.sizes, f"{name}/parameters": network.parameters}


def _oldest_version(task: ControlTask) -> int:
    """That holds it, so that older releases can read most controllers."""
    if task.agent is not None:
        return 4
    if task.actor_critic is not None and not task.actor_critic.reference.binding:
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
    lengths = {"n": cost.model.n_states, "m": m, "z": len(cost.model.names)}
    check_arrays(arrays, SCHEMA, lengths | {"features": len(cost.vector)})
    # A part of one is damage.
    if has_networks := any(key in arrays for key in ACTOR_CRITIC_SCHEMA):
        check_arrays(arrays, ACTOR_CRITIC_SCHEMA, lengths)
    if has_agent := any(key in arrays for key in AGENT_SCHEMA):
        check_arrays(arrays, AGENT_SCHEMA, lengths)
    states, actions, steps = (
        arrays[key].astype(float) for key in ("states", "actions", "transitions")
    )
    if len(actions) not in (0, len(states)) or len(steps) > MOST_TRANSITIONS:
        raise ValueError("its states, actions or transitions have the wrong number of rows")
    if (cost.model.labels or has_agent or "table/sums" in arrays) and not len(states):
        raise ValueError("it has no states")
    # A table is worth nothing on other dynamics, and is quickly solved again.
    same_dynamics = reproduces(plain, *np.hsplit(steps, [n, n + m]))
    same_dynamics = same_dynamics and states.shape[1] == cost.model.n_states
    return ControlTask(
        cost,
        states,
        actions if len(actions) else None,
        int(arrays["horizon"]),
        known_table=_table(arrays, cost) if "table/sums" in arrays and same_dynamics else None,
        actor_critic=_actor_critic(arrays, cost.model) if has_networks else None,
        noise=_noise(arrays["noise"]) if "noise" in arrays else None,
        agent=_agent(arrays, cost, states[:1]) if has_agent else None,
    )


def _noise(stored: Array) -> Indecision:
    noise = Indecision(*stored.astype(float).tolist())
    if not (np.isfinite(noise).all() and noise.temperature > 0):
        raise ValueError(f"its noise is {stored}")
    return noise


def _table(arrays: Mapping[str, Array], cost: Cost) -> TablePolicy:
    table = Table(cost, Region(*arrays["table/region"].reshape(2, len(cost.model.names))))
    sums = arrays["table/sums"].reshape(len(table.lattice.nodes), len(cost.vector))
    return TablePolicy(table, cost.vector, sums)


def _actor_critic(arrays: Mapping[str, Array], model: Model) -> ActorCritic:
    names = [field.name for field in dataclasses.fields(Reference)]
    fields: dict[str, Any] = {
        name: arrays[key] for name in names if (key := f"track/{name}") in arrays
    }
    fields["horizon"] = int(fields["horizon"])
    if not 0 < len(fields["states"]) <= MOST_ANCHORS or not len(fields["starts"]):
        raise ValueError("its reference has too few or too many states")
    reference = Reference(**fields)
    actor, critic = (_network(arrays, name) for name in ("actor", "critic"))
    actor_critic = ActorCritic(reference, actor, critic, *arrays["skill/units"].tolist())
    inputs = reference.inputs(reference.states[:1])
    actions = actor_critic.act(model, reference.states[:1]).reshape(model.n_actions)
    trial = [actions, critic(inputs), reference.distance(inputs)]
    if not all(np.isfinite(each).all() for each in trial):
        raise ValueError("its networks give no finite numbers")
    return actor_critic


def _agent(arrays: Mapping[str, Array], cost: Cost, state: Array) -> Agent:
    agent = Agent(
        Scale(*(arrays[f"agent/{key}"].astype(float) for key in _SCALE)),
        _network(arrays, "agent/actor"),
        _network(arrays, "agent/critic"),
        float(arrays["agent/level"]),
        float(arrays["agent/unit"]),
    )
    action = agent.act(cost.model, state).reshape(cost.model.n_actions)
    if not np.isfinite(np.r_[action, agent.value(cost, state)]).all():
        raise ValueError("its networks give no finite numbers")
    return agent


def _network(arrays: Mapping[str, Array], name: str) -> Network:
    check_depth(sizes := tuple(map(int, arrays[f"{name}/sizes"])))
    return Network(
        sizes, arrays[f"{name}/parameters"].astype(np.float32).reshape(parameter_count(sizes))
    )
