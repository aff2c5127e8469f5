import numpy as np
import pytest

import ioc_gym as ioc
from heaters import heater, thermostats_log
from ioc_gym.control.simulation import record, simulate
from ioc_gym.data.checks.inspection import inspect
from ioc_gym.data.in_model.exogenous import exogenous_columns
from ioc_gym.data.in_model.samples import to_samples
from systems import box


def found(model, demonstrations):
    flags = exogenous_columns(model, to_samples(demonstrations, model)[0])
    return [name for name, flag in zip(model.names, flags, strict=True) if flag]


def idle_log(model):
    rng = np.random.default_rng(0)
    starts = rng.normal(size=(8, model.n_states))
    return record(model, simulate(model, lambda x: np.zeros((len(x), 1)), starts, 10, rng))


def test_references_prices_and_switches_are_found():
    assert found(heater(), thermostats_log()) == ["wanted", "price", "busy"]


def test_a_column_at_the_end_of_a_long_delay_is_controlled():
    model = ioc.Model(lambda x, a: np.concatenate([a, x[..., :-1]], axis=-1), box(45), box(1, 1))
    assert found(model, idle_log(model)) == []


@pytest.mark.parametrize("limit", [1, np.inf])
def test_an_action_that_the_expert_never_tried_counts(limit):
    def step(x, a):
        return 0.9 * x + np.maximum(a - 0.5, 0) * [1e-6, 0]

    model = ioc.Model(step, box(2), box(1, limit), state_names=["faint", "free"])
    assert found(model, idle_log(model)) == ["free"]


def test_rare_jumps_of_the_right_model_are_no_disagreement():
    assert [f for f in inspect(thermostats_log(), heater()).findings if f[0] != "good"] == []


def test_a_wrong_model_is_still_noticed_among_rare_jumps():
    findings = inspect(thermostats_log(), heater(leak=0.4)).findings
    assert any(limit == "poor" and "air" in text for limit, text in findings)
