import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import ioc_gym as ioc
from ioc_gym.cli.main import main
from systems import unit

ROOT = Path(__file__).parents[1]
PLANT = """
import gymnasium as gym, numpy as np, ioc_gym as ioc
print("loading")
def step(x, a):
    return x @ np.array([[1, 0], [0.1, 1]]) + a * [0.005, 0.1]
space = gym.spaces.Box(-np.inf, np.inf, (2,)), gym.spaces.Box(-np.inf, np.inf, (1,))
model = ioc.Model(step, *space, state_names=["p", "v"], action_names=["u"])
"""
FROM_THE_WHEEL = """
import sys
from ioc_gym.cli import main

status = main.main("inspect demos.npz --env ioc_gym/LQR-v0 --plot p.png".split())
print(f"status {status}, torch {'torch' in sys.modules}")
main.main(["demo"])
import ioc_gym_envs
print(main.__file__, ioc_gym_envs.__file__)
"""


@pytest.fixture
def demos(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = "collect --env ioc_gym/LQR-v0 --env-arg weights=[3,2,1] --out demos.npz"
    assert main(arguments.split()) == 0
    capsys.readouterr()
    return "demos.npz"


def test_collect_then_fit(demos, capsys):
    assert main(f"fit {demos} --env ioc_gym/LQR-v0 --json --out c.json --plot f.png".split()) == 0
    result = json.loads(capsys.readouterr().out)
    assert list(result["weights"].values()) == pytest.approx(unit([3, 2, 1]), abs=1e-6)
    assert (result["verdict"], result["method"]) == ("good", "sos")
    assert ["no equations to spare" in text for text in result["warnings"]] == [True]
    assert ioc.load_cost("c.json").weights == result["weights"]
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")


def test_fit_with_a_users_model_keeps_standard_output_clean(demos, capsys):
    Path("plant.py").write_text(PLANT)
    features = "--feature a=p**2 --feature b=v**2 --feature c=u**2"
    assert (
        main(f"fit {demos} --model plant.py:model {features} --discount 0.99 --json".split()) == 0
    )
    weights = json.loads(capsys.readouterr().out)["weights"]
    assert list(weights.values()) == pytest.approx(unit([3, 2, 1]), abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--env CartPole-v1", "cannot tell which of Discrete(2)"),
        ("--env Pendulum-v1 --discount 7", "out of range"),
        ("--env Nothing-v0", "Cannot make"),
        ("", "--env"),
        ("--model absent.py:model", "absent.py"),
        ("--env ioc_gym/LQR-v0 --feature p**2", "needs a name"),
        ("--env ioc_gym/LQR-v0 --out demos.npz", "would destroy it"),
        ("--env ioc_gym/LQR-v0 --out absent/cost.json", "no folder"),
        ("--env ioc_gym/LQR-v0 --plot demos.npz", "picture"),
    ],
)
def test_bad_input_gives_one_message(demos, capsys, arguments, message):
    assert main(["fit", demos, *arguments.split()]) == 1
    out, err = capsys.readouterr()
    assert not out
    assert message in err
    assert err.count("\n") == 1


def test_imitations_pendulum_expert_is_not_called_good(public_data, capsys):
    path = public_data / "imitation/pendulum_final.npz"
    assert main(["fit", str(path), "--env", "Pendulum-v1", "--method", "sos", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["verdict"] != "good"


def test_imitations_cartpole_goes_from_its_file_to_a_run(public_data, tmp_path, capsys):
    path, saved = public_data / "imitation/cartpole_final.npz", str(tmp_path / "pole.npz")
    options = ["--env", "CartPole-v1", "--budget", "0.4", "--policy", saved]
    assert main(["fit", str(path), *options]) == 0
    assert "do not let the episode end" in capsys.readouterr().out
    assert main(["run", saved, "--env", "CartPole-v1", "--episodes", "1"]) == 0
    assert "Mean return: 500" in capsys.readouterr().out


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with the wheel and its content, and what the commands printed when run from there.

    One process serves two tests, since its imports take seconds.
    """
    folder = tmp_path_factory.mktemp("installed")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = folder.glob("*.whl")
    shutil.unpack_archive(wheel, folder / "site", "zip")
    ioc.demonstrate("ioc_gym/LQR-v0", 6, 20, 0).save(folder / "demos.npz")
    environment = os.environ | {"PYTHONPATH": str(folder / "site")}
    command = [sys.executable, "-B", "-c", FROM_THE_WHEEL]
    return folder, subprocess.check_output(command, cwd=folder, env=environment, text=True)


def test_the_wheel_runs_the_demo_away_from_the_checkout(installed):
    folder, output = installed
    names = zipfile.ZipFile(next(folder.glob("*.whl"))).namelist()
    assert {n.split("/")[0] for n in names if "dist-info" not in n} == {"ioc_gym", "ioc_gym_envs"}
    assert not any("solution" in name for name in names)
    assert "recovered" in output
    assert output.count(str(folder / "site")) == 2
    assert (folder / "ioc-gym-demo.png").exists()


def test_a_plot_of_demonstrations_needs_no_torch(installed):
    folder, output = installed
    assert "status 0, torch False" in output
    assert (folder / "p.png").read_bytes().startswith(b"\x89PNG")


def test_fit_takes_names_for_the_columns(demos, capsys):
    names = "--state-names place speed --action-names push"
    assert main(f"fit {demos} --env ioc_gym/LQR-v0 {names}".split()) == 0
    assert re.match(r"cost = .*place.*speed.*push", capsys.readouterr().out)
