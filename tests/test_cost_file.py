import contextlib
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ioc_gym as ioc
from systems import SQUARES, box, linear_model

FIXTURE = Path(__file__).parent / "fixtures/cost_v1.json"


def test_version_1_opens_with_its_environments_parameters():
    cost = ioc.load_cost(FIXTURE)
    assert (cost.weights, cost.discount) == ({"position": 3, "velocity": 2, "effort": 1}, 0.95)
    assert cost([1, 2], [3]) == 20
    assert cost.model.step([0, 0], [1])[1] == pytest.approx(0.05)


def test_an_environments_own_cost_needs_no_model(tmp_path):
    gym.make("ioc_gym/LQR-v0", mass=4.0).unwrapped.cost.save(tmp_path / "cost.json")
    assert ioc.load_cost(tmp_path / "cost.json").model.step([0, 0], [1])[1] == pytest.approx(0.025)


def test_functions_and_unregistered_models_are_asked_for(tmp_path):
    path, model = tmp_path / "cost.json", linear_model()
    effort = {"effort": lambda x, a: a[..., 0] ** 2}
    ioc.Cost(model, SQUARES | effort, [1, 2, 3], 0.9).save(path)
    with pytest.raises(ValueError, match=r"'effort'.*Python functions"):
        ioc.load_cost(path, model)
    with pytest.raises(ValueError, match="model="):
        ioc.load_cost(path, features=effort)
    assert ioc.load_cost(path, model, effort)([1, 1], [2]) == 15
    swapped = ioc.Model(model.step, box(2), box(1), state_names=["v", "p"])
    with pytest.raises(ValueError, match="in that order"):
        ioc.load_cost(path, swapped, effort)


def test_parameters_that_the_keywords_do_not_hold_are_noticed(tmp_path):
    env = gym.make("Pendulum-v1")
    env.unwrapped.m = 3.0
    ioc.Cost(ioc.model_of(env), {"effort": "u**2"}, [1], 0.9).save(tmp_path / "cost.json")
    with pytest.raises(ValueError, match="other dynamics"):
        ioc.load_cost(tmp_path / "cost.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "version 4.*Upgrade"),
        ({"ending": [100]}, "not two numbers"),
        ({"horizon": -1}, "horizon is not from 1 to"),
        ({"terminal_cost": ["nothing"]}, "names no features"),
        ({"format": "other"}, "no cost file"),
        ({"weights": None}, "'weights' is missing"),
        ({"weights": {"position": "many"}}, "do not match"),
        ({"discount": 3}, "out of range"),
        ({"features": SQUARES | {"effort": "open('x')"}}, "not allowed"),
        ({"environment": {"id": "this:Zen-v0"}}, "not registered"),
    ],
)
def test_newer_and_damaged_files(tmp_path, change, message):
    (path := tmp_path / "cost.json").write_text(
        json.dumps(json.loads(FIXTURE.read_text()) | change)
    )
    with pytest.raises(ValueError, match=message):
        ioc.load_cost(path)


def test_a_truncated_file(tmp_path):
    (path := tmp_path / "cost.json").write_bytes(FIXTURE.read_bytes()[:100])
    with pytest.raises(ValueError, match="damaged"):
        ioc.load_cost(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError("disk full")

    (path := tmp_path / "cost.json").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="disk full"):
        ioc.load_cost(FIXTURE).save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("cost.json", "old")]


class Logged(gym.Env):
    observation_space = action_space = box(1)

    def __init__(self, log="made"):
        Path(log).write_text("")


class LoggedModel(ioc.ModelEnv):
    def __init__(self, log="made"):
        Path(log).write_text("")


@pytest.mark.parametrize(
    ("kind", "keywords", "message"),
    [
        (Logged, {}, "not known to have a model"),
        (LoggedModel, {"log": ["x"]}, "is text"),
        (lambda **keywords: LoggedModel(), {"mode": "a/b"}, "is text"),
        (lambda **keywords: LoggedModel(), {"mode": "os:system"}, "is text"),
    ],
)
def test_a_file_builds_nothing_unsafe(tmp_path, monkeypatch, kind, keywords, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(gym.registry, "Any-v0", gym.envs.registration.EnvSpec("Any-v0", kind))
    record = json.loads(FIXTURE.read_text())
    record["environment"] |= {"id": "Any-v0", "keywords": keywords}
    Path("cost.json").write_text(json.dumps(record))
    with pytest.raises(ioc.InputError, match=f"{message}.*model="):
        ioc.load_cost("cost.json")
    assert [file.name for file in tmp_path.iterdir()] == ["cost.json"]
    assert ioc.load_cost("cost.json", linear_model())([1, 2], [3]) == 20


@pytest.mark.parametrize(
    "numbers",
    [{"parse_int": float}, {"parse_float": lambda t: int(v) if (v := float(t)) % 1 == 0 else v}],
    ids=["floats", "integers"],
)
def test_a_file_that_another_tool_rewrote(tmp_path, numbers):
    model, path = ioc.model_of(gym.make("ioc_gym/LQR-v0", mass=4.0)), tmp_path / "cost.json"
    ioc.Cost(model, SQUARES, [1, 2, 3], 1, horizon=5).save(path)
    record = {k: v for k, v in json.loads(path.read_text(), **numbers).items() if v is not None}
    path.write_text(json.dumps(record, sort_keys=True), encoding="utf-8-sig")
    cost = ioc.load_cost(path)
    assert (cost([1, 1], [2]), cost.horizon) == (15, 5)
    assert cost.model.step([0, 0], [1])[1] == pytest.approx(0.025)


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.sampled_from([0, 3, 10**400, "", "p", "running"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("px"), inner),
    max_leaves=3,
)


@settings(max_examples=300)
@given(st.data())
def test_any_damage_is_an_input_error(tmp_path_factory, data):
    record = parent = json.loads(FIXTURE.with_name("cost_v2.json").read_text())
    while True:
        key = data.draw(
            st.sampled_from(list(parent) if type(parent) is dict else range(len(parent)))
        )
        if not (isinstance(parent[key], dict | list) and parent[key] and data.draw(st.booleans())):
            break
        parent = parent[key]
    parent[key] = data.draw(JSON)
    (path := tmp_path_factory.getbasetemp() / "damaged.json").write_text(json.dumps(record))
    with contextlib.suppress(ioc.InputError):
        assert np.isfinite(ioc.load_cost(path).vector).all()


def test_a_missing_file_is_both_kinds_of_error(tmp_path):
    for kind in (ioc.InputError, FileNotFoundError):
        with pytest.raises(kind, match="Check the path"):
            ioc.load_cost(tmp_path / "none.json")
