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
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from ioc_gym._runtime import TINY, one_blas_thread
from ioc_gym.benchmarks.cases import Case
from ioc_gym.benchmarks.products import split
from ioc_gym.benchmarks.scenario import Scenario
from ioc_gym.benchmarks.shifts import NO_SHIFT, Condition
from ioc_gym.benchmarks.simulation import Tested
from ioc_gym.benchmarks.trial import Method
from ioc_gym.benchmarks.workers import Terminated
from ioc_gym.errors import ModelWarning

Record = dict[str, Any]
Test = Callable[[Condition], Tested]
COST_CEILING = 1 / TINY  # JSON has no infinity.


class Subject(NamedTuple):
    """What a run is of. A yardstick has no method, and if it is retrained, the true reward."""

    method: Method | None = None
    retrained: bool = False  # Then a fresh agent on its reward is tested, and not its policy.


@dataclasses.dataclass(frozen=True)
class Run:
    """A method on an environment, for one seed and one condition of its training.

    Those four fields identify it, and the names of stored files depend on their repr.
    """

    env: str
    method: str
    seed: int
    training: Condition
    subject: Subject = dataclasses.field(repr=False, compare=False)
    tests: Sequence[Condition] = dataclasses.field(repr=False, compare=False)

    @property
    def fit(self) -> Hashable:
        """A key that is the same for all the runs that one call of a method serves."""
        source = self.method if self.subject.method is None else id(self.subject.method)
        return self.env, self.seed, self.training, source

    @property
    def file_name(self) -> str:
        text = "-".join(map(str, (self.env, self.method, self.seed, *self.training)))
        digest = hashlib.sha256(repr(self).encode()).hexdigest()[:8]
        return f"{re.sub(r'[^A-Za-z0-9.-]', '_', text)[:120]}-{digest}.json"


def condition_of(entry: Record) -> Condition:
    return Condition(entry["shift"], entry["severity"])


def execute(runs: Sequence[Run], case: Case) -> list[Record]:
    """A record for each run. They share one fit, or are one yardstick. No failure is raised."""
    from ioc_gym.rl.network import one_torch_thread

    records, first = list(map(_blank, runs)), runs[0]
    said_once = warnings.catch_warnings(action="ignore", category=ModelWarning)  # by the case
    # One thread everywhere, so that rounding is the same in a worker as in a serial run.
    with one_torch_thread(), one_blas_thread(), said_once, _noting_failure(records):
        scenario = _scenario(case, first.seed)
        if first.subject.method is None:
            plain = functools.partial(scenario.test_yardstick, first.method)
            _fill(records[0], _by_agents(scenario, None) if first.subject.retrained else plain)
            return records
        trial, started = scenario.trial(first.training), time.perf_counter()
        policy, reward = split(first.subject.method(trial))
        seconds, by_agents = time.perf_counter() - started, _by_agents(scenario, reward)
        for run, record in zip(runs, records, strict=True):
            record |= {"fit_seconds": seconds, "verdict": getattr(reward, "verdict", None)}
            with _noting_failure([record]):
                if reward is not None and (run.subject.retrained or policy is None):
                    record["distances"] = scenario.distances(reward)
                    record["words"] = [aim.words for aim in getattr(reward, "aims", ())]
                    _fill(record, by_agents)
                elif run.subject.retrained:
                    record["has_reward"] = False
                else:
                    if formulas := scenario.formulas(reward):
                        record["formulas"] = formulas
                    _fill(record, functools.partial(scenario.test, scenario.policy(policy)))
    return records


def _blank(run: Run) -> Record:
    record: Record = {"env": run.env, "method": run.method, "seed": run.seed, "error": None}
    tests = [condition._asdict() | {"costs": None} for condition in run.tests]
    return record | {"fit_seconds": None, "verdict": None, "tests": tests}


@contextlib.contextmanager
def _noting_failure(records: list[Record]) -> Iterator[None]:
    try:
        yield
    except Terminated:
        raise
    except (Exception, SystemExit) as error:
        for record in records:
            record["error"] = "".join(traceback.format_exception_only(error)).strip()


@functools.lru_cache(maxsize=1)  # Runs come by case and seed, so few workers demonstrate twice.
def _scenario(case: Case, seed: int) -> Scenario:
    return case.scenario(seed)


def _by_agents(scenario: Scenario, reward: Any) -> Test:
    """Test fresh agents on a reward. One trains under each shift that is told, and one without."""
    trained = functools.cache(functools.partial(scenario.agent, reward))
    return lambda under: scenario.test(trained(under if under.is_told else NO_SHIFT), under)


def _fill(record: Record, test: Test) -> None:
    for entry in record["tests"]:
        costs, notes = test(condition_of(entry))
        entry["costs"] = [cost if cost < COST_CEILING else COST_CEILING for cost in costs.tolist()]
        record |= notes
