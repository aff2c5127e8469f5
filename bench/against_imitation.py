"""Return against time on two robots, from one episode: imitation's BC, GAIL and AIRL, and us.

    python bench/against_imitation.py FOLDER

It runs in .venv-imitation, needs IOC_GYM_PUBLIC_DATA, and takes about 30 minutes on two cores.
Each finished run is kept in the folder, beside the figure.
"""

import contextlib
import importlib
import io
import itertools
import json
import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import imitation
import numpy as np
import torch
from common import timed
from imitation.algorithms import bc
from imitation.rewards.reward_nets import NormalizedRewardNet
from imitation.util.logger import configure
from joblib import Parallel, delayed
from stable_baselines3.common.env_util import make_vec_env

import ioc_gym as ioc
from ioc_gym._runtime.figures import PALETTE, panels, save
from ioc_gym._runtime.files import write_text
from ioc_gym.models.registry import make
from robots import run

ROBOTS = {"HalfCheetah": "half_cheetah", "Hopper": "hopper"}
SEEDS = {"ours": range(3), "gail": range(2), "airl": range(2), "bc": range(2)}
RIVALS, ALLOWANCE, CHECKS, STARTS = ("gail", "airl", "bc"), 10, 12, 5
MOST_BATCHES = 50_000  # what imitation's own script gives BC when it is not told


def episode(robot):
    data = np.load(next(Path(os.environ["IOC_GYM_PUBLIC_DATA"]).glob(f"mujoco/*_{robot}-v5.npz")))
    return ioc.Demonstrations.of((data["observations"][:1], data["actions"][:1])), data["returns"][
        0
    ]


def true_return(robot, policy):
    def act(observations):
        return policy.predict(observations, deterministic=True)[0]

    return run(partial(make, f"{robot}-v4"), act, STARTS)[0].mean()


def tuned(name, robot):
    """The settings of imitation's benchmark, as it ships them."""

    def resolved(entry):
        if "py/type" not in entry:
            return entry
        module, _, kind = entry["py/type"].rpartition(".")
        return getattr(importlib.import_module(module), kind)

    folder = Path(imitation.__file__).parent / "scripts/config/tuned_hps"
    text = (folder / f"{name}_seals_{ROBOTS[robot]}_best_hp_eval.json").read_text()
    return json.loads(text, object_hook=resolved)


def trainer_of(name, robot, seed, scratch):
    """The trainer, and functions that each train it a little further."""
    torch.manual_seed(seed)
    settings, venv = tuned(name, robot), make_vec_env(f"{robot}-v4", 8, seed=seed)
    spaces, policy = (venv.observation_space, venv.action_space), settings["policy"]
    shown, logger = episode(robot)[0].to_trajectories(), configure(scratch, format_strs=[])
    if name == "bc":
        del settings["bc"]["train_kwargs"]
        trainer = bc.BC(
            observation_space=spaces[0], action_space=spaces[1], demonstrations=shown,
            policy=policy["policy_cls"](*spaces, lambda _: 1.0, **policy["policy_kwargs"]),
            rng=np.random.default_rng(seed), custom_logger=logger, **settings["bc"],
        )  # fmt: skip
        cloning = partial(trainer.train, n_batches=500, progress_bar=False)
        return trainer, itertools.repeat(cloning, MOST_BATCHES // 500)
    rl, reward, options = settings["rl"], settings["reward"], settings["algorithm_kwargs"]
    generator = rl["rl_cls"](
        policy["policy_cls"], venv, policy_kwargs=policy["policy_kwargs"], seed=seed,
        n_steps=rl["batch_size"] // venv.num_envs, **rl["rl_kwargs"],
    )  # fmt: skip
    net = reward["net_cls"](*spaces, **reward["net_kwargs"])
    module = importlib.import_module(f"imitation.algorithms.adversarial.{name}")
    trainer = getattr(module, name.upper())(
        demonstrations=shown * -(-options["demo_batch_size"] // len(shown[0])),  # to fill a batch
        reward_net=NormalizedRewardNet(net, reward["normalize_output_layer"]),
        venv=venv, gen_algo=generator, log_dir=scratch, custom_logger=logger,
        allow_variable_horizon=True, **options,
    )  # fmt: skip
    return trainer, itertools.repeat(partial(trainer.train, rl["batch_size"]))


def theirs(name, robot, seed, seconds):
    """Its clock is that of the one core that it can use, and stands still during the checks."""
    torch.set_num_threads(1)
    curve, spent, due = [], 0.0, np.geomspace(seconds / 100, seconds, CHECKS)
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stderr(io.StringIO()):
        trainer, cloning_data = trainer_of(name, robot, seed, scratch)
        for cloning in cloning_data:
            started = time.process_time()
            cloning()
            spent += time.process_time() - started
            if spent >= due[0]:
                curve.append((spent, true_return(robot, trainer.policy)))
                if not len(due := due[due > spent]):
                    return curve
    return [*curve, (spent, true_return(robot, trainer.policy))]


def ours(robot, seed):
    learner = ioc.CostLearner(demonstrations=episode(robot)[0], venv=f"{robot}-v4", rng=seed)
    seconds, policy = timed(lambda: (learner.train(), learner.policy)[1])
    return [(seconds, true_return(robot, policy))]


def kept(path, measure):
    if not path.exists():
        write_text(path, json.dumps(measure()))
    return np.array(json.loads(path.read_text()))


def draw(curves, path):
    figure, axes = panels(len(ROBOTS))
    for each, robot in zip(axes, ROBOTS, strict=True):
        each.axhline(episode(robot)[1], color="black", linestyle="--", lw=1, label="the expert")
        for name, colour in zip(("ours", *RIVALS), PALETTE, strict=False):
            for seed in SEEDS[name]:
                label = None if seed else "CostLearner" if name == "ours" else name.upper()
                style = "o" if name == "ours" else "-"
                each.plot(*curves[robot, name, seed].T, style, color=colour, label=label)
        each.set(title=robot, xscale="log", xlabel="seconds of training", ylabel="true return")
        each.xaxis.set_major_formatter("{x:g}")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    save(figure, path)


def main(folder):
    folder.mkdir(exist_ok=True)

    def path(key):
        return folder / f"{'-'.join(map(str, key))}.json"

    own = [(robot, "ours", seed) for robot in ROBOTS for seed in SEEDS["ours"]]
    curves = {key: kept(path(key), partial(ours, key[0], key[2])) for key in own}
    slowest = {r: max(curves[r, "ours", seed][0, 0] for seed in SEEDS["ours"]) for r in ROBOTS}
    keys = [(robot, name, seed) for name in RIVALS for seed in SEEDS[name] for robot in ROBOTS]
    found = Parallel(2, batch_size=1)(
        delayed(kept)(path((r, n, s)), partial(theirs, n, r, s, ALLOWANCE * slowest[r]))
        for r, n, s in keys
    )
    curves |= dict(zip(keys, found, strict=True))
    print("| robot | method | seconds | last return, worst to best | best at any check |")
    for robot, name in itertools.product(ROBOTS, ("ours", *RIVALS)):
        runs = [curves[robot, name, seed] for seed in SEEDS[name]]
        seconds, last = np.transpose([curve[-1] for curve in runs])
        best = max(curve[:, 1].max() for curve in runs)
        cells = f"{seconds.max():.0f}", f"{last.min():,.0f} to {last.max():,.0f}", f"{best:,.0f}"
        print(f"| {robot} | {name} | {' | '.join(cells)} |")
    draw(curves, folder / "against-imitation.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
