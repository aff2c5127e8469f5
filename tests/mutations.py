"""Change every field of every stored format in many ways. Each file must load or be refused.

It is to run in a process of its own, under caps on processor time and memory.
"""

import copy
import json
import resource
import signal
import warnings
from pathlib import Path

import numpy as np

import ioc_gym as ioc
import ioc_gym.rl.policies

SECONDS, BYTES = 20, 2**31  # for one file, and beyond what the imports have mapped
FIXTURES = Path(__file__).with_name("fixtures")
VALUES = [None, True, -1, 0, 10**9, 1e308, float("nan"), "x", "../x", [], [[1e9] * 9], {"a": 1}]
CHANGES = [
    lambda a: a[:0] if a.ndim else a[None],
    lambda a: np.stack([a, a]),
    lambda a: a.ravel()[:-1],
    lambda a: np.repeat(np.atleast_1d(a), 3, axis=0),
    lambda a: a.astype(complex),
    lambda a: a.astype(str),
    *(lambda a, value=value: np.full(a.shape, value) for value in (0, -1, 10**9, 1e300, np.nan)),
]


def places(tree, path=()):
    keys = (
        tree
        if isinstance(tree, dict)
        else range(min(len(tree), 1))
        if isinstance(tree, list)
        else ()
    )
    for key in keys:
        yield (*path, key)
        yield from places(tree[key], (*path, key))


def changed_records(source, target, rng, count):
    record = json.loads(source.read_text())
    for *parents, last in places(record):
        for index in rng.permutation(len(VALUES))[:count]:
            part = other = copy.deepcopy(record)
            for key in parents:
                part = part[key]
            part[last] = VALUES[index]
            target.write_text(json.dumps(other))
            yield f"{(*parents, last)} = {VALUES[index]}"


def changed_arrays(source, target, rng, count):
    arrays = dict(np.load(source))
    for name, values in arrays.items():
        np.savez(target, **{key: each for key, each in arrays.items() if key != name})
        yield f"no {name}"
        for index in rng.permutation(len(CHANGES))[:count]:
            try:
                other = CHANGES[index](values)
            except ValueError:  # Text has no complex form.
                continue
            np.savez(target, **arrays | {name: other})
            yield f"{name} by change {index}"


def use(path, model):
    if path.suffix == ".json":
        cost = ioc.load_cost(path)
        cost(cost.model.state_low.clip(0), cost.model.action_low.clip(0), 0)
    elif path.name.startswith("demonstrations"):
        ioc.load_demonstrations(path)
    else:
        policy = ioc.load_policy(path, model)
        policy.predict(np.zeros(policy.observation_space.shape))


def too_long(*_):
    raise TimeoutError


def failures(folder, count):
    """What went wrong with `count` changes of each field, and how many files were tried.

    It caps the memory of its process for good.
    """
    rng, robot = np.random.default_rng(0), ioc.model_of("InvertedPendulum-v5")
    warnings.simplefilter("ignore")
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (mapped + BYTES,) * 2)
    signal.signal(signal.SIGVTALRM, too_long)
    found, tried = [], 0
    for source in sorted([*FIXTURES.glob("cost_*.json"), *FIXTURES.glob("*.npz")]):
        changed = changed_records if source.suffix == ".json" else changed_arrays
        for change in changed(source, target := folder / source.name, rng, count):
            signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
            tried += 1
            try:
                use(target, robot if "robot" in source.name else None)
            except ioc.InputError as error:
                if isinstance(error.__cause__, MemoryError | TimeoutError):
                    found.append((source.name, change, repr(error.__cause__)))
            except Exception as error:
                found.append((source.name, change, repr(error)[:150]))
    return found, tried
