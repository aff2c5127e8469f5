"""The robot demo's episode, and the filming that it shares with `ioc-gym run`."""

import sys

import numpy as np
import pytest
from PIL import Image

import ioc_gym as ioc
from ioc_gym.benchmarks.truth import true_reward
from ioc_gym.cli import filming
from ioc_gym.cli.main import main
from ioc_gym.cli.robot_demo import EPISODE, ROBOT, STEPS, comparison, panels
from ioc_gym.models.registry import make

pytest.importorskip("mujoco")


def test_the_episode_is_an_upright_run_that_the_model_predicts():
    episode, model = ioc.load_demonstrations(EPISODE), ioc.model_of(ROBOT)
    states = model.to_state(episode.observations)
    assert len(states) == STEPS
    errors = np.abs(model.step(states[:-1], episode.actions[:-1]) - states[1:])
    assert errors.max() < 1e-3
    assert np.abs(states[:, list(model.names).index("rooty")]).max() < 1
    rewards = true_reward(make(ROBOT), model)(states, episode.actions, states)
    assert rewards.sum() == pytest.approx(7680, abs=1)


def test_a_far_robot_stays_in_view_over_a_chequered_floor():
    env = make(ROBOT, render_mode="rgb_array", width=96, height=64)
    if not comparison._can_film(env):
        pytest.skip("Nothing can be drawn here.")
    env.unwrapped.data.qpos[0] = 100
    env.step(np.zeros(6))
    camera = filming.Camera(env)
    camera.film(0)
    env.close()
    pixels = np.asarray(camera.frames[0], int)
    assert np.sum(pixels[..., 0] - pixels[..., 2] > 40) > 10  # Only the robot is orange.
    assert pixels[-10:].std() > 40


def test_films_are_labelled_and_saved_side_by_side(tmp_path):
    films = [
        [panels.captioned(Image.new("RGB", (99, 40), colour), "a", metres) for metres in range(3)]
        for colour in ("red", "blue")
    ]
    filming.save_gif(panels.side_by_side(films), 0.05, str(tmp_path / "both.gif"))
    with Image.open(tmp_path / "both.gif") as gif:
        assert (gif.n_frames, gif.width, gif.info["duration"]) == (3, 198, 50)
        assert np.asarray(gif.convert("RGB"))[-1, [50, 150]].argmax(axis=1).tolist() == [0, 2]


@pytest.mark.parametrize(("video", "cause"), [("a.mp4", "GIF"), ("a.gif", ".[mujoco]")])
def test_the_demo_refuses_before_the_work(video, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    assert main(["demo", "--robot", "--video", str(tmp_path / video)]) != 0
    assert cause in capsys.readouterr().err
