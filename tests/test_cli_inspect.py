import json

import numpy as np
import pytest

import ioc_gym as ioc
from ioc_gym.cli.main import main
from ioc_gym.data import summary_plot
from ioc_gym.data.summary import summarise
from systems import make

LQR = "--env ioc_gym/LQR-v0"
DEMOS = ioc.demonstrate(make("LQR"), 6, 20, 0)
X, U = DEMOS.observations.reshape(6, 20, 2), DEMOS.actions.reshape(6, 20, 1)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("demos.npz", obs=X, acts=U, rewards=np.zeros((6, 20)))


@pytest.fixture
def inspected(capsys):
    def run(arguments, status=0):
        assert main(["inspect", *arguments.split(), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return run


def column(facts, key):
    return [each[key] for each in facts["coordinates"]]


def test_a_table_is_shown_beside_the_model(capsys):
    table = np.c_[np.repeat(range(6), 20), DEMOS.actions, DEMOS.observations[:, ::-1], np.ones(120)]
    np.savetxt("log.csv", table, delimiter=",", header="episode,force,vel,pos,volts", comments="")
    assert main(f"inspect log.csv {LQR} --states pos vel --actions force".split()) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == "120 steps in 6 episodes of 20 steps"
    assert "Passed over: 'volts'" in lines
    assert sum("'volts'" in line for line in lines) == 1
    assert "Episode markers: 'episode'" in lines
    assert f"action u force {U.min():.4g} {U.max():.4g} [-100, 100]" in lines
    assert lines[-1] == "Agreement with the model: good, on 114 transitions"


def test_without_a_model(inspected):
    facts = inspected("demos.npz")
    assert (facts["episode_lengths"], facts["passed_over"]) == ([20] * 6, ["rewards"])
    assert column(facts, "source") == ["obs[0]", "obs[1]", "acts"]
    assert column(facts, "max") == [*X.max(axis=(0, 1)), U.max()]
    assert facts["agreement"] is None


def test_the_markers_among_arrays_are_named(inspected):
    np.savez("marked.npz", obs=X, acts=U, dones=np.zeros((6, 20)), meta={"pickled": True})
    facts = inspected("marked.npz")
    assert (facts["markers"], facts["passed_over"]) == (["dones"], ["meta"])


def test_repairs_are_kept_apart_from_warnings(inspected):
    np.savez("large.npz", obs=X, acts=1000 * U)
    facts = inspected(f"large.npz {LQR}")
    assert ["clipped" in text for text in facts["mends"]] == [True]
    assert facts["agreement"] == "poor"
    assert "times their effect" in facts["warnings"][0]
    assert column(facts, "max")[-1] == 1000 * U.max()


def test_the_error_of_a_right_model_is_its_noise(inspected):
    facts = inspected(f"demos.npz {LQR}")
    assert column(facts, "error")[:2] == pytest.approx(column(facts, "noise")[:2], rel=0.2)


def test_states_alone(inspected):
    facts = inspected(f"demos.npz {LQR} --actions none")
    assert column(facts, "role") == ["state", "state", "inferred action"]
    assert column(inspected("demos.npz --actions none"), "role") == ["observation"] * 2


def test_dict_observations(inspected):
    seen = {"arm": {"joints": DEMOS.observations}, "grip": DEMOS.observations[:, :1]}
    ioc.Demonstrations(seen, DEMOS.actions, DEMOS.episode_lengths).save("dict.npz")
    names = column(inspected("dict.npz"), "name")
    assert names[:3] == ["arm/joints[0]", "arm/joints[1]", "grip"]


def test_observations_that_are_not_states(inspected):
    angle, speed = DEMOS.observations.T
    np.savez("swing.npz", obs=np.c_[np.cos(angle), np.sin(angle), speed], acts=DEMOS.actions)
    facts = inspected("swing.npz --env Pendulum-v1")
    assert column(facts, "name") == ["obs[0]", "obs[1]", "theta", "omega", "u"]
    assert column(facts, "source")[2:4] == [None, "obs[2]"]


def test_independent_samples_do_not_vouch_for_the_model(inspected):
    rows = np.random.default_rng(0).permutation(120)
    np.savez("samples.npz", obs=DEMOS.observations[rows], acts=DEMOS.actions[rows])
    assert inspected(f"samples.npz {LQR}")["agreement"] == "untested"


@pytest.mark.parametrize("name", ["demos.npz", "log.csv"])
def test_data_that_does_not_suit_the_model_is_still_shown(capsys, name):
    table = np.c_[DEMOS.observations, DEMOS.actions]
    np.savetxt("log.csv", table, delimiter=",", header="obs_0,obs_1,action", comments="")
    assert main(["inspect", name, "--env", "ioc_gym/CartPole-v0"]) == 1
    out, err = capsys.readouterr()
    assert out.startswith("120 steps")
    assert "does not suit the model" in out
    assert err.count("\n") == 1


def test_several_paths(inspected, capsys):
    np.save("x.npy", X)
    np.save("u.npy", U)
    np.savez("short.npz", obs=X[0, :7], acts=U[0, :7])
    np.savez("long.npz", obs=X[1], acts=U[1])
    assert inspected("short.npz long.npz")["episode_lengths"] == [7, 20]
    assert main(f"fit x.npy u.npy {LQR} --out u.npy".split()) == 1
    assert "would destroy it" in capsys.readouterr().err
    assert main(f"fit x.npy u.npy {LQR} --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["verdict"] == "good"


def test_the_plot_breaks_its_lines_between_episodes(monkeypatch):
    figures = []
    monkeypatch.setattr(summary_plot, "save", lambda figure, _: figures.append(figure))
    summary_plot.plot(summarise(DEMOS), "unused.png")
    drawn = figures[0].axes[1].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, np.c_[X[..., 1], np.full(6, np.nan)].ravel()[:-1])


def test_running_out_of_memory_gives_one_line(monkeypatch, capsys):
    monkeypatch.setattr("ioc_gym.cli.inspect.summarise", lambda *_: np.empty(2**59))
    assert main(["inspect", "demos.npz"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "memory ran out" in line
