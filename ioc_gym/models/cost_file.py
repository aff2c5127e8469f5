"""Read the JSON file of a cost, which runs none of its content."""

from __future__ import annotations

from typing import Any

import numpy as np

from ioc_gym._runtime import FLOAT32_RESULT, FLOAT32_VALUE, Array, PathLike
from ioc_gym._runtime.budget import budget, exhausted
from ioc_gym.errors import InputError, listed, opened
from ioc_gym.models.catalogue import build
from ioc_gym.models.registry import as_model, model_of
from ioc_gym.problem.cost import Cost, Ending, altered, in_coordinates, with_memory_coordinates
from ioc_gym.problem.cost_record import CostRecord, damaged
from ioc_gym.problem.features import Definitions
from ioc_gym.problem.kernel import steps_from
from ioc_gym.problem.model import Model
from ioc_gym.problem.schema import MOST_TABLE_ENTRIES, MOST_TRANSITIONS

MAX_BYTES = 2**24
REBUILDING_BUDGET = 5e8  # model evaluations: several times what the largest of Gymnasium's takes


def load_cost(
    path: PathLike, model: Model | None = None, features: Definitions | None = None
) -> Cost:
    """Read what `Cost.save` wrote.

    `features` is needed for those that were Python functions, and `model` where the cost came
    from no registered environment that is safe to build: one that is known to have a model, with
    keywords that are numbers. Another `model` puts the cost on other dynamics.
    """
    with opened(path) as file:
        if len(text := file.read(MAX_BYTES + 1)) > MAX_BYTES:
            raise damaged(path, f"it is larger than {MAX_BYTES:,} bytes")
    return cost_from(text, path, model, features)


def cost_from(text: bytes, path: PathLike, model: Model | None, given: Definitions | None) -> Cost:
    """The cost in a JSON text. `path` is for messages, and the rest is as in `load_cost`."""
    record, given = CostRecord.from_json(text, path), dict(given or {})
    if unknown := given.keys() - record.features.keys():
        raise InputError(
            f"{path} has no feature {listed(unknown)}. Pass only {listed(record.features)}."
        )
    definitions: dict[str, Any] = record.features | given
    if missing := [name for name, definition in definitions.items() if definition is None]:
        raise InputError(
            f"The features {listed(missing)} in {path} were Python functions, which a file does "
            "not hold. Pass them again in features={...}."
        )
    model = _rebuild(record, path) if model is None else as_model(model)
    model = in_coordinates(model, record.states, record.actions)
    system = model.traits.finite
    if system and (record.horizon or 1) * system.kernel.shape[0] > MOST_TABLE_ENTRIES:
        raise damaged(path, f"its horizon of {record.horizon} is too long for so many states")
    terminal: Any = record.terminal_cost
    if isinstance(terminal, list):
        if not definitions.keys() >= set(terminal):
            raise damaged(path, "'terminal_cost' names no features")
        terminal = {name: definitions.pop(name) for name in dict.fromkeys(terminal)}
    extent: dict[str, Any] = {"horizon": record.horizon, "terminal_cost": terminal}
    cost = Cost(model, definitions, record.weights, record.discount, **extent)
    sizes = with_memory_coordinates(cost.model, np.array(record.sizes, float))
    ending = record.ending and Ending(*record.ending)
    return altered(cost, coordinate_sizes=sizes, alive_bonus=record.alive_bonus, ending=ending)


def reproduces(model: Model, x: Array, a: Array, expected: Array) -> bool:
    """Whether a model takes these steps, which have a row each, as they were taken elsewhere.

    A simulator's differ a little from machine to machine. Others must agree in half their digits.
    """
    following = steps_from(model, x, a)[2]
    if model.traits.slow:
        return np.allclose(following, expected, FLOAT32_RESULT, FLOAT32_VALUE, equal_nan=True)
    precision, sizes = np.sqrt(np.finfo(float).eps), np.abs(x).max(axis=0, initial=0)
    return np.allclose(following, expected, precision, precision * sizes, equal_nan=True)


def _rebuild(record: CostRecord, path: PathLike) -> Model:
    remedy = "Pass the dynamics, as in load_cost(path, model=...) or load_policy(path, env)."
    if (environment := record.environment) is None:
        raise InputError(f"The cost in {path} came from no registered environment. {remedy}")
    try:
        with budget(REBUILDING_BUDGET):
            env = build(name := environment["id"], environment.get("keywords") or {})
            stored, n = environment["transitions"], len(record.states)
            x, expected = (np.array(stored[key], float).reshape(-1, n) for key in ("x", "next"))
            a = np.array(stored["a"], float).reshape(-1, len(record.actions))
            model = model_of(env)  # This is the slow part, so damage is looked for first.
            if exhausted():
                raise InputError("Its steps take far too long.")
        same = 0 < len(x) <= MOST_TRANSITIONS and reproduces(model, x, a, expected)
    except Exception as error:  # An environment may refuse its keywords in any way.
        reason = error if isinstance(error, InputError) else f"Its entry is damaged ({error!r})."
        raise InputError(f"The environment of {path} is of no use. {reason} {remedy}") from error
    if not same:
        raise InputError(f"{name} now has other dynamics than when {path} was saved. {remedy}")
    return model
