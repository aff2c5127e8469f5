"""One run: a method fitted once, and tested under each shift that the fit can serve."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import hashlib
import re
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ioc_gym._runtime import Array, one_blas_thread
from ioc_gym.benchmarks.cases import Case
from ioc_gym.benchmarks.methods import EXPERT, ON_TRUTH
from ioc_gym.benchmarks.recorded import RecordedScenario
from ioc_gym.benchmarks.rewards import Products
from ioc_gym.benchmarks.stopping import Terminated
from ioc_gym.benchmarks.tasks import SHIFTS, Condition
from ioc_gym.benchmarks.trial import Method
from ioc_gym.errors import ModelWarning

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


class Subject(NamedTuple):
    """What a run is of. One of another `name` retrains on its reward. A yardstick has no method."""

    name: str
    method: Method | None = None


def condition_of(entry: Record) -> Condition:
    return Condition(entry["shift"], entry["severity"])


def execute(
    runs: Mapping[Run, Sequence[Condition]], case: Case, source: Subject, sweep: str
) -> list[Record]:
    """The runs share one fit. A failure is recorded, never raised."""
    from ioc_gym.rl.network import one_torch_thread

    records, first = [_blank(*each) for each in runs.items()], next(iter(runs))
    said_once = warnings.catch_warnings(action="ignore", category=ModelWarning)  # by the case
    # One thread everywhere, so that rounding is the same in a worker as in a serial run.
    with one_torch_thread(), one_blas_thread(), said_once, _noting_failure(records):
        scenario = _scenario(first, case, sweep)
        if source.method is None:
            _measure_yardstick(records[0], scenario)
            return records
        trial, started = scenario.trial(first.training), time.perf_counter()
        learnt = Products.of(source.method(trial))
        seconds, verdict = time.perf_counter() - started, getattr(learnt.reward, "verdict", None)
        agents = functools.cache(lambda: scenario.retraining.agents(learnt.reward))
        for record in records:
            record |= {"fit_seconds": seconds, "verdict": verdict}
            with _noting_failure([record]):
                _measure(record, scenario, learnt, record["method"] != source.name, agents)
    return records


def _blank(run: Run, tests: Sequence[Condition]) -> Record:
    record: Record = {"env": run.env, "method": run.method, "seed": run.seed, "error": None}
    entries = [{"shift": c.shift, "severity": c.severity, "costs": None} for c in tests]
    return record | {"fit_seconds": None, "verdict": None, "tests": entries}


@contextlib.contextmanager
def _noting_failure(records: list[Record]) -> Iterator[None]:
    try:
        yield
    except Terminated:
        raise
    except (Exception, SystemExit) as error:
        for record in records:
            record["error"] = "".join(traceback.format_exception_only(error)).strip()


def _scenario(run: Run, case: Case, sweep: str) -> Any:
    key = sweep, run.env, run.seed
    if (scenario := _scenarios.get(key)) is None:
        _scenarios.clear()
        scenario = _scenarios[key] = case.scenario(run.seed)
    return scenario


def _measure(
    record: Record, scenario: Any, learnt: Products, retrained: bool, agents: Callable[[], Any]
) -> None:
    if learnt.reward is None and retrained:
        record["has_reward"] = False
    elif retrained or (learnt.policy is None and learnt.reward is not None):
        record["distances"] = scenario.retraining.distances(learnt.reward)
        record["words"] = [aim.words for aim in getattr(learnt.reward, "aims", ())]
        _test(record, scenario, lambda condition: scenario.controllers(agents()(condition)))
    else:
        controllers = scenario.controllers(learnt.policy)
        _test(record, scenario, lambda _: controllers)


def _measure_yardstick(record: Record, scenario: Any) -> None:
    if (name := record["method"]) == ON_TRUTH:
        agents = scenario.retraining.agents()
        _test(record, scenario, lambda condition: scenario.controllers(agents(condition)))
    elif isinstance(scenario, RecordedScenario):
        record["tests"][0]["costs"] = _stored(scenario.yardstick(name))
        record["steps"] = scenario.standard.steps
    else:
        record["fit_seconds"] = 0.0
        controllers = (
            scenario.controllers(scenario.cost) if name == EXPERT else scenario.demonstrator
        )
        _test(record, scenario, lambda _: controllers)


def _test(record: Record, scenario: Any, controllers: Callable[[Condition], Any]) -> None:
    for entry in record["tests"]:
        costs, episodes = scenario.test(controllers(condition := condition_of(entry)), condition)
        entry["costs"] = _stored(costs)
        if condition == WIDEST_STARTS and record["seed"] == 0:
            record["state_name"] = scenario.model.state_names[0]
            record["trajectories"] = episodes.path[:, :3, 0].T.tolist()


def _stored(costs: Array) -> list[float]:
    return [cost if cost < COST_CEILING else COST_CEILING for cost in costs.tolist()]
