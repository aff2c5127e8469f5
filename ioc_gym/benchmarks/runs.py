"""One run: a method fitted once, and tested under each shift that the fit can serve."""

from __future__ import annotations

import dataclasses
import hashlib
import re
import time
import traceback
from collections.abc import Sequence
from typing import Any

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym.benchmarks.cases import Case
from ioc_gym.benchmarks.methods import EXPERT
from ioc_gym.benchmarks.recorded import RecordedScenario
from ioc_gym.benchmarks.stopping import Terminated
from ioc_gym.benchmarks.tasks import SHIFTS, Condition
from ioc_gym.benchmarks.trial import Method

Record = dict[str, Any]
COST_CEILING = 1e300  # JSON has no infinity.
WIDEST_STARTS = Condition("starts", SHIFTS["starts"].severities[-1])

# Runs come in order of environment and seed, so a worker seldom demonstrates twice.
_scenarios: dict[tuple[str, str, int], Any] = {}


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


def condition_of(entry: Record) -> Condition:
    return Condition(entry["shift"], entry["severity"])


def execute(
    run: Run, tests: Sequence[Condition], case: Case, method: Method | None, sweep: str
) -> Record:
    """A failure is recorded, never raised. A run without a `method` is a yardstick's."""
    from ioc_gym.rl.network import one_torch_thread

    record: Record = {"env": run.env, "method": run.method, "seed": run.seed, "error": None}
    record |= {"fit_seconds": None, "verdict": None}
    record["tests"] = [{"shift": c.shift, "severity": c.severity, "costs": None} for c in tests]
    # One thread everywhere, so that rounding is the same in a worker as in a serial run.
    try:
        with one_torch_thread(), one_blas_thread():
            _measure(record, run, _scenario(run, case, sweep), method)
    except Terminated:
        raise
    except (Exception, SystemExit) as error:
        record["error"] = "".join(traceback.format_exception_only(error)).strip()
    return record


def _scenario(run: Run, case: Case, sweep: str) -> Any:
    key = sweep, run.env, run.seed
    if (scenario := _scenarios.get(key)) is None:
        _scenarios.clear()
        scenario = _scenarios[key] = case.scenario(run.seed)
    return scenario


def _measure(record: Record, run: Run, scenario: Any, method: Method | None) -> None:
    if method is not None:
        trial, started = scenario.trial(run.training), time.perf_counter()
        result = method(trial)
        record["fit_seconds"] = time.perf_counter() - started
        record["verdict"] = getattr(result, "verdict", None)
        controllers = scenario.controllers(result)
    elif isinstance(scenario, RecordedScenario):
        record["tests"][0]["costs"] = _stored(scenario.yardstick(run.method))
        record["steps"] = scenario.standard.steps
        return
    else:
        record["fit_seconds"], optimal = 0.0, run.method == EXPERT
        controllers = scenario.controllers(scenario.cost) if optimal else scenario.demonstrator
    for entry in record["tests"]:
        costs, episodes = scenario.test(controllers, condition_of(entry))
        entry["costs"] = _stored(costs)
        if condition_of(entry) == WIDEST_STARTS and run.seed == 0:
            record["state_name"] = scenario.model.state_names[0]
            record["trajectories"] = episodes.states[:3, :, 0].tolist()


def _stored(costs: Array) -> list[float]:
    return [cost if cost < COST_CEILING else COST_CEILING for cost in costs.tolist()]
