import json
from pathlib import Path

import gymnasium as gym
import pytest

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
        ({"version": 3}, "version 3.*Upgrade"),
        ({"horizon": -1}, "not a count"),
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
