import contextlib
import functools
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future
from pathlib import Path

import psutil
import pytest

from ioc_gym import InputError
from ioc_gym.benchmarks import workers
from ioc_gym.cli.main import main

TANK = """
import gymnasium as gym, numpy as np, ioc_gym as ioc
from tank_constants import LEAK

class Tank(gym.Env):
    observation_space = action_space = gym.spaces.Box(-1, 1, (1,), np.float64)
    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.np_random.uniform(-1, 1, 1), {}

def step(x, a):
    import tank_constants
    return tank_constants.LEAK * x + 0.1 * a

gym.register("Tank-v0", f"{__name__}:Tank")
model = ioc.Model(step, Tank.observation_space, Tank.action_space)
ioc.register_model(Tank, model, features={"x": "x0**2", "u": "a0**2"}, discount=0.9, weights=[1, 1])

def leak():
    return ioc.model_of("Tank-v0").step(np.ones((1, 1)), np.zeros((1, 1))).item()
"""
SWEEP = """
import os, threading
from ioc_gym.benchmarks.workers import run_calls
calls = {"quick": lambda: (leak(), os.getpid())}
calls |= {index: lambda: threading.Event().wait() for index in range(20)}
run_calls(calls, lambda _, result: print(*result, flush=True), jobs=2)
"""
FROM_A_FILE = """
from ioc_gym.cli.arguments import users_object
leak = users_object("own/tank.py:leak", "--envs")
"""
FLAKY = """
import os
def flaky(trial):
    if not os.path.exists("mended"):
        raise SystemExit("not yet")
    return lambda observations: 0 * observations[:, :1]
"""


@pytest.mark.parametrize(
    ("start", "stop", "code"),
    [(TANK, signal.SIGTERM, 143), (FROM_A_FILE, signal.SIGKILL, -9)],
    ids=["script", "file"],
)
def test_workers_know_what_was_registered_and_end_with_their_parent(tmp_path, start, stop, code):
    (own := tmp_path / "own").mkdir()
    (own / "tank_constants.py").write_text("LEAK = 0.75")
    (own / "tank.py").write_text(TANK)
    (script := (own if start is TANK else tmp_path) / "sweep.py").write_text(start + SWEEP)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], cwd=tmp_path, **pipes) as sweep:
        first = sweep.stdout.readline()
        assert first, sweep.stderr.read()
        children = psutil.Process(sweep.pid).children()
        try:
            sweep.send_signal(stop)
            # The workers hold the pipes while they live.
            errors = sweep.communicate(timeout=120)[1]
        finally:
            for child in children:
                with contextlib.suppress(psutil.NoSuchProcess):
                    child.kill()
    leak, worker = first.split()
    assert float(leak) == 0.75
    assert int(worker) in [child.pid for child in children]
    assert sweep.returncode == code
    assert "Traceback" not in errors


def test_one_call_runs_in_a_worker_whose_death_is_explained():
    here = os.getpid()
    with pytest.raises(InputError, match="worker died"):
        workers.run_calls({0: lambda: os.getpid() == here or os._exit(1)}, print, jobs=2)


def test_a_single_dask_worker_makes_the_call():
    from distributed import LocalCluster, get_worker

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **local) as cluster:
        calls, results = {"where": lambda: get_worker().address}, {}
        workers.run_calls(calls, results.__setitem__, 1, cluster.scheduler_address)
        assert results == {"where": cluster.workers[0].address}


def test_an_interruption_waits_for_the_results_that_are_ready(monkeypatch):
    futures, tries, saved = [Future() for _ in "abc"], [], []
    for future in futures[:2]:
        future.set_result(None)
    pool = contextlib.nullcontext(lambda _: futures.pop(0))
    monkeypatch.setattr(workers, "_processes", lambda _: pool)

    def keep(key, _):
        tries.append(key)
        if len(tries) == 1:
            signal.raise_signal(signal.SIGINT)
        saved.append(key)

    on_sigterm = signal.getsignal(signal.SIGTERM)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            workers.run_calls(dict.fromkeys("abc"), keep, jobs=2)
    finally:
        left = signal.signal(signal.SIGINT, before)
    assert (saved, left) == (["a", "b"], signal.default_int_handler)
    assert signal.getsignal(signal.SIGTERM) == on_sigterm


def test_an_interruption_of_the_keeping_loses_no_result():
    tries = []

    def keep(key, result):
        tries.append(result)
        if len(tries) == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        workers.run_calls({0: lambda: "first", 1: lambda: "second"}, keep, 1)
    assert tries == ["first", "first"]


def test_a_call_that_cannot_travel_is_explained():
    calls = {0: functools.partial(id, threading.Lock())}
    with pytest.raises(InputError, match="one job"):
        workers.run_calls(calls, print, jobs=2)


def test_a_method_that_never_ran_fails_the_command_and_is_tried_again(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(FLAKY)
    command = "benchmark --quick --seeds 1 --jobs 1 --envs LQR --methods mine.py:flaky --out o"
    command += " --shifts none"
    assert main(command.split()) == 1
    assert "flaky on LQR" in capsys.readouterr().err
    assert "not yet" in Path("o/report.html").read_text()
    Path("mended").touch()
    assert main(command.split()) == 0
