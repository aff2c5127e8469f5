"""The README's film: each of the cheetah's aims, the words for it, and a fresh agent on that cost.

python bench/aims_film.py FOLDER

Each aim's fit and agent are kept in the folder, beside aims.gif.
"""

import sys
import textwrap
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ioc_gym._runtime import write_npz
from ioc_gym.benchmarks.aims import CHEETAH
from ioc_gym.benchmarks.cases import with_aims
from ioc_gym.benchmarks.methods import cost_learner
from ioc_gym.benchmarks.shifts import Condition
from ioc_gym.benchmarks.tasks import RECORDED
from ioc_gym.cli import filming
from ioc_gym.cli.robot_demo.panels import side_by_side
from ioc_gym.models.registry import make
from robots import run

STEPS, WIDTH, HEIGHT, LINE = 80, 290, 150, 19
SEEDS = {"cheetah_bows": 1}  # On the other two, the agent bows only halfway.


def learnt(case, path):
    """The benchmark's own fit and fresh agent, for one seed."""
    if not path.exists():
        scenario = case.scenario(SEEDS.get(path.stem, 0))
        fit = cost_learner(scenario.trial(Condition()))
        act = scenario.agent(fit)
        fresh = run(lambda: make(CHEETAH), act, 1, STEPS)[2][0]
        words = [aim.words for aim in fit.aims[:2]]
        shown = scenario.standard.demonstrations.observations
        write_npz(path, words=words, shown=shown, fresh=fresh)
    return np.load(path)


def frames(env, observations):
    camera, base, place = filming.Camera(env), env.unwrapped, 0
    for step, seen in enumerate(observations[:STEPS]):
        place += base.dt * seen[8]  # The observations leave out where the robot is.
        base.set_state(np.r_[place, seen[:8]], seen[8:])
        camera.film(step)
    return camera.frames


def label(lines, height, colour="black"):
    strip = Image.new("RGB", (WIDTH, height * LINE + 6), "white")
    wrapped = "\n".join(textwrap.fill(line, 42) for line in lines)
    ImageDraw.Draw(strip).text((4, 4), wrapped, colour, ImageFont.load_default(14))
    return strip


def column(env, found):
    top, bottom = (
        label([text], 1) for text in ("One episode of the expert", "A fresh agent on that cost")
    )
    words = label(["The recovered cost says:", *found["words"]], 4, "#0050a0")
    pairs = zip(frames(env, found["shown"]), frames(env, found["fresh"]), strict=True)
    panels = (np.vstack([top, shown, words, bottom, fresh]) for shown, fresh in pairs)
    return [np.pad(each, [(0, 0), (3, 3), (0, 0)], constant_values=255) for each in panels]


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    cases = with_aims("cheetah", RECORDED)
    results = [learnt(case, folder / f"{name}.npz") for name, case in cases.items()]
    filming.draw_in_software_if_headless()
    looks = {"render_mode": "rgb_array", "width": WIDTH, "height": HEIGHT}
    env = filming.prepared(lambda: make(CHEETAH, **looks), CHEETAH)
    film = side_by_side([column(env, found) for found in results])
    filming.save_gif(film, env.unwrapped.dt, str(folder / "aims.gif"))
