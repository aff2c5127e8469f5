"""One run: a method fitted once, and tested under each shift that the fit can serve."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import re
import time
import traceback
from typing import Any

from ioc_gym._runtime import one_blas_thread
from ioc_gym.benchmarks.scenario import Scenario
from ioc_gym.benchmarks.stopping import Terminated
from ioc_gym.benchmarks.tasks import SHIFTS, TRAINING_SHIFTS, Condition, Sizes, Task
from ioc_gym.benchmarks.trial import Method

Record = dict[str, Any]
COST_CEILING = 1e300  # JSON has no infinity.

# Runs come in order of environment and seed, so a worker seldom demonstrates twice.
_scenarios: dict[tuple[str, str, int], Scenario] = {}


@dataclasses.dataclass(frozen=True)
class Run:
    env: str
    method: str
    seed: int
    training: Condition

    @property
    def file_name(self) -> str:
        text = "-".join(map(str, (self.env, self.method, self.seed, *self.training)))
        digest = hashlib.sha256(repr(self).encode()).hexdigest()[:8]
        return f"{re.sub(r'[^A-Za-z0-9.-]', '_', text)[:120]}-{digest}.json"

    @functools.cached_property
    def tests(self) -> list[Condition]:
        if self.training.shift != "none":
            return [self.training]
        at_test = {name: s for name, s in SHIFTS.items() if name not in TRAINING_SHIFTS}
        return [Condition(), *(Condition(n, v) for n, s in at_test.items() for v in s.severities)]


def execute(run: Run, task: Task, method: Method | None, sizes: Sizes, sweep: str) -> Record:
    """A failure is recorded, never raised. Without a `method`, the expert acts."""
    from ioc_gym.rl.network import one_torch_thread

    record: Record = {"env": run.env, "method": run.method, "seed": run.seed, "error": None}
    record |= {"fit_seconds": None, "verdict": None}
    record["tests"] = [{"shift": c.shift, "severity": c.severity, "costs": None} for c in run.tests]
    # One thread everywhere, so that rounding is the same in a worker as in a serial run.
    try:
        with one_torch_thread(), one_blas_thread():
            _measure(record, run, _scenario(run, task, sizes, sweep), method)
    except Terminated:
        raise
    except (Exception, SystemExit) as error:
        record["error"] = "".join(traceback.format_exception_only(error)).strip()
    return record


def _scenario(run: Run, task: Task, sizes: Sizes, sweep: str) -> Scenario:
    key = sweep, run.env, run.seed
    if (scenario := _scenarios.get(key)) is None:
        _scenarios.clear()
        scenario = _scenarios[key] = Scenario(task, run.seed, sizes)
    return scenario


def _measure(record: Record, run: Run, scenario: Scenario, method: Method | None) -> None:
    result, record["fit_seconds"] = scenario.cost, 0.0
    if method is not None:
        trial, started = scenario.trial(run.training), time.perf_counter()
        result = method(trial)
        record["fit_seconds"] = time.perf_counter() - started
    record["verdict"] = getattr(result, "verdict", None)
    controllers = scenario.controllers(result)
    widest = Condition("starts", SHIFTS["starts"].severities[-1])
    for entry, condition in zip(record["tests"], run.tests, strict=True):
        costs, episodes = scenario.test(controllers, condition)
        entry["costs"] = [cost if cost < COST_CEILING else COST_CEILING for cost in costs.tolist()]
        if condition == widest and run.seed == 0:
            record["state_name"] = scenario.model.state_names[0]
            record["trajectories"] = episodes.states[:3, :, 0].tolist()
