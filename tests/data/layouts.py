"""Ways in which people lay out episodes, which are pairs of T + 1 states and T actions."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import io

from ioc_gym import Demonstrations

IN_MEMORY, OF_ONE_LENGTH, IN_FILES = {}, {}, {}


def among(layouts):
    return lambda function: layouts.setdefault(function.__name__, function)


def flat(episodes):
    """Observations, actions, next observations, episode numbers and step numbers."""
    parts = [
        (x[:-1], u, x[1:], np.full(len(u), i), np.arange(len(u)))
        for i, (x, u) in enumerate(episodes)
    ]
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def ends(episodes):
    return np.r_[np.diff(flat(episodes)[3]) > 0, True]


def frame(episodes):
    x, u, _, episode, step = flat(episodes)
    columns = {f"obs_{i}": column for i, column in enumerate(x.T)}
    columns |= {f"action_{i}": column for i, column in enumerate(u.T)}
    return pytest.importorskip("pandas").DataFrame(columns | {"run": episode, "time": step / 10})


def padded(episodes, filler):
    """Observations, actions, and which steps are real."""
    lengths = np.array([len(u) for _, u in episodes])
    x, u = (
        np.stack(
            [np.pad(e[i], ((0, lengths.max() - len(e[1])), (0, 0)), **filler) for e in episodes]
        )
        for i in (0, 1)
    )
    return x[:, :-1], u, np.arange(lengths.max()) < lengths[:, None]


@among(IN_MEMORY)
def pairs(episodes):
    return episodes


@among(IN_MEMORY)
def transposed_pairs(episodes):
    return [(x.T, u.T) for x, u in episodes]


@among(IN_MEMORY)
def column_vectors(episodes):
    return [(list(x[..., None]), list(u[..., None])) for x, u in episodes]


@among(IN_MEMORY)
def a_dict_an_episode(episodes):
    return [{"obs": x[:-1], "actions": u} for x, u in episodes]


@among(IN_MEMORY)
def a_list_of_steps_an_episode(episodes):
    return [list(zip(x, u, strict=False)) for x, u in episodes]


@among(IN_MEMORY)
def steps_as_gymnasium_gives_them(episodes):
    x, u, following, *_ = flat(episodes)
    steps = zip(x, u, following, ends(episodes), strict=True)
    return [(x, u, -1.0, following, False, bool(end)) for x, u, following, end in steps]


@among(IN_MEMORY)
def a_dict_a_step(episodes):
    x, u, _, episode, _ = flat(episodes)
    return [{"state": s, "action": a, "episode": e} for s, a, e in zip(x, u, episode, strict=True)]


@among(IN_MEMORY)
def terminated_and_truncated(episodes):
    x, u, _, episode, _ = flat(episodes)
    last, odd = ends(episodes), episode % 2 == 1
    return {"obs": x, "actions": u, "terminated": last & odd, "truncated": last & ~odd}


@among(IN_MEMORY)
def td3s_buffer(episodes):
    x, u, *_ = flat(episodes)
    return {"state": x, "action": u, "not_done": 1.0 - ends(episodes)[:, None]}


@among(IN_MEMORY)
def d3rlpy_1(episodes):
    x, u, *_ = flat(episodes)
    flags = {"terminals": np.zeros(len(u)), "episode_terminals": 1.0 * ends(episodes)}
    return {"observations": x, "actions": u, **flags}


@among(IN_MEMORY)
def next_observations_alone(episodes):
    return dict(zip(["obs", "action", "next_obs"], flat(episodes), strict=False))


@among(IN_MEMORY)
def a_clock_alone(episodes):
    x, u, *_, step = flat(episodes)
    return {"x": x, "u": u, "t": step / 50}


@among(IN_MEMORY)
def padded_with_lengths(episodes):
    x, u, real = padded(episodes, {"mode": "edge"})
    return {"obs": x, "actions": u, "episode_lengths": real.sum(axis=1)}


@among(IN_MEMORY)
def padded_with_a_mask(episodes):
    return dict(zip(["obs", "actions", "mask"], padded(episodes, {"mode": "edge"}), strict=True))


@among(IN_MEMORY)
def padded_with_dones(episodes):
    x, u, real = padded(episodes, {})
    return {"obs": x, "actions": u, "dones": ~np.c_[real[:, 1:], np.zeros(len(x), bool)]}


@among(IN_MEMORY)
def a_shuffled_frame(episodes):
    return frame(episodes).sample(frac=1, random_state=0).sort_values("run", kind="stable")


@among(IN_MEMORY)
def steps_with_numbers_for_flags_and_infos(episodes):
    x, u, *_, step = flat(episodes)
    steps = zip(x, u, 1.0 * (step == 1), ends(episodes), strict=True)
    return [(x, u, sparse_reward, float(end), {}) for x, u, sparse_reward, end in steps]


@among(IN_MEMORY)
def a_dataclass_a_step(episodes):
    step = dataclasses.make_dataclass("Step", ["state", "action", "episode_num"])
    return [step(*record.values()) for record in a_dict_a_step(episodes)]


@among(IN_MEMORY)
def episodes_with_rewards(episodes):
    return [(x, u, -np.ones(len(u))) for x, u in episodes]


@among(IN_MEMORY)
def batches_of_one(episodes):
    return [(x[:, None], u[:, None]) for x, u in episodes]


@among(IN_MEMORY)
def numbered_pairs(episodes):
    return dict(enumerate(episodes))


@among(IN_MEMORY)
def prefixed_arrays(episodes):
    named = [{"obs": x, "acts": u} for x, u in episodes]
    return {f"ep{i}_{name}": each[name] for i, each in enumerate(named) for name in each}


@among(IN_MEMORY)
def indices_of_last_rows(episodes):
    x, u, *_ = flat(episodes)
    return {"obs": x, "actions": u, "episode_ends": np.flatnonzero(ends(episodes))}


@among(IN_MEMORY)
def markers_beside_the_data(episodes):
    x, u, *_ = flat(episodes)
    meta = {"episode_ends": np.flatnonzero(ends(episodes)) + 1}
    return {"data": {"state": x, "action": u}, "meta": meta}


@among(IN_MEMORY)
def flags_under_next(episodes):
    x, u, *_ = flat(episodes)
    return {"observation": x, "action": u, "next": {"done": ends(episodes)[:, None]}}


@among(IN_MEMORY)
def a_wall_clock_and_a_count(episodes):
    x, u, *_, step = flat(episodes)
    return {"x": x, "u": u, "timestamp": 1e9 + np.arange(len(u)), "step_idx": step}


@among(IN_MEMORY)
def episodes_within_runs(episodes):
    table = frame(episodes).drop(columns="time")
    return table.assign(run=table.run // 2, episode=table.run % 2)


@among(IN_MEMORY)
def a_grouped_frame(episodes):
    return frame(episodes).groupby("run")


@among(IN_MEMORY)
def padded_in_front(episodes):
    backwards = padded([(np.roll(x[::-1], -1, axis=0), u[::-1]) for x, u in episodes], {})
    names = ["obs", "actions", "attention_mask"]
    return {name: values[:, ::-1] for name, values in zip(names, backwards, strict=True)}


@among(IN_MEMORY)
def frames_that_were_concatenated(episodes):
    parts = [frame([each]).drop(columns=["run", "time"]) for each in episodes]
    return pytest.importorskip("pandas").concat(parts)


@among(IN_MEMORY)
def an_index_that_holds_the_episode(episodes):
    return frame(episodes).drop(columns="time").set_index("run").rename_axis(None)


@among(IN_MEMORY)
def a_frame_with_a_row_an_episode(episodes):
    return pytest.importorskip("pandas").DataFrame(a_dict_an_episode(episodes))


@among(IN_MEMORY)
def two_tuples(episodes):
    return tuple(zip(*episodes, strict=True))


@among(IN_MEMORY)
def steps_with_keyed_batches_of_one(episodes):
    x, u, *_ = flat(episodes)
    steps = zip(x, u, ends(episodes), strict=True)
    return [{"obs": {"state": s[None]}, "actions": a, "dones": end} for s, a, end in steps]


@among(IN_MEMORY)
def lengths_and_a_flag_an_episode(episodes):
    (x, u, *_), lengths = flat(episodes), np.array([len(u) for _, u in episodes])
    return {"obs": x, "actions": u, "episode_lengths": lengths, "terminated": lengths > 5}


@among(IN_MEMORY)
def padded_with_nan(episodes):
    return padded(episodes, {"constant_values": np.nan})[:2]


@among(IN_MEMORY)
def padded_with_time_first(episodes):
    return {name: values.swapaxes(0, 1) for name, values in padded_with_a_mask(episodes).items()}


@among(OF_ONE_LENGTH)
def a_block(episodes):
    return tuple(np.stack(part) for part in zip(*episodes, strict=True))


@among(OF_ONE_LENGTH)
def time_first(episodes):
    x, u = a_block(episodes)
    return x[:, :-1].swapaxes(0, 1), u.swapaxes(0, 1)


@among(OF_ONE_LENGTH)
def time_first_with_final_observations(episodes):
    return tuple(part.swapaxes(0, 1) for part in a_block(episodes))


@among(OF_ONE_LENGTH)
def a_list_of_vector_steps(episodes):
    x, u = time_first(episodes)
    return list(zip(x, u, strict=True))


@among(OF_ONE_LENGTH)
def coordinates_first(episodes):
    return tuple(part.T for part in a_block(episodes))


@among(IN_FILES)
def ours(episodes, folder):
    Demonstrations.of(episodes).save(folder / "log.npz")
    return folder / "log.npz"


@among(IN_FILES)
def npz(episodes, folder):
    np.savez(folder / "log.npz", **terminated_and_truncated(episodes))
    return folder / "log.npz"


@among(IN_FILES)
def npy_files(episodes, folder):
    for name, values in d3rlpy_1(episodes).items():
        np.save(folder / name, values)
    return folder


@among(IN_FILES)
def a_file_an_episode(episodes, folder):
    for index, (x, u) in enumerate(episodes):
        np.savez(folder / f"episode_{index}", states=x, actions=u)
    return folder


@among(IN_FILES)
def matlab_structs(episodes, folder):
    io.savemat(folder / "log.mat", {"demos": [{"x": x.T, "u": u.T} for x, u in episodes]})
    return folder / "log.mat"


@among(IN_FILES)
def matlab_cells(episodes, folder):
    cells = np.empty((2, len(episodes)), object)
    for index, episode in enumerate(episodes):
        cells[0, index], cells[1, index] = (part.T for part in episode)
    io.savemat(folder / "log.mat", {"states": cells[0], "controls": cells[1]})
    return folder / "log.mat"


@among(IN_FILES)
def robomimic(episodes, folder):
    with pytest.importorskip("h5py").File(folder / "log.h5", "w") as file:
        for index, (x, u) in enumerate(episodes):
            file[f"data/demo_{index}/obs/state"] = x[:-1]
            file[f"data/demo_{index}/actions"] = u
    return folder / "log.h5"


@among(IN_FILES)
def d3rlpy_2(episodes, folder):
    with pytest.importorskip("h5py").File(folder / "log.h5", "w") as file:
        file["num_episodes"] = len(episodes)
        for i, (x, u) in enumerate(episodes):
            file[f"observations_{i}"], file[f"actions_{i}"] = x[:-1], u
            file[f"terminated_{i}"] = False
    return folder / "log.h5"


@among(IN_FILES)
def json_episodes(episodes, folder):
    listed = [{"observations": x.tolist(), "actions": u.tolist()} for x, u in episodes]
    (folder / "log").write_text(json.dumps({"episodes": listed}))
    return folder / "log"


@among(IN_FILES)
def json_lines(episodes, folder):
    lines = [json.dumps(step, default=lambda v: v.tolist()) for step in a_dict_a_step(episodes)]
    (folder / "log").write_text("\n".join(lines))
    return folder / "log"


@among(IN_FILES)
def printed_arrays(episodes, folder):
    with np.printoptions(precision=17):
        pytest.importorskip("pandas").DataFrame(a_dict_a_step(episodes)).to_csv(folder / "log")
    return folder / "log"


@among(IN_FILES)
def shards_that_cut_through_episodes(episodes, folder):
    table = frame(episodes)
    for first in range(0, len(table), 5):
        table[first : first + 5].to_csv(folder / f"part-{first}.csv", index=False)
    return folder


@among(IN_FILES)
def parquet_records(episodes, folder):
    steps = [step | {"state": {"all": step["state"]}} for step in a_dict_a_step(episodes)]
    pytest.importorskip("pandas").DataFrame(steps).to_parquet(folder / "log")
    return folder / "log"


def _written_by_pandas(method, name):
    def write(episodes, folder):
        getattr(frame(episodes), method)(folder / name)
        return folder / name

    return write


IN_FILES |= {
    suffix: _written_by_pandas(f"to_{method}", f"log.{suffix}")
    for method, suffix in [("csv", "csv"), ("parquet", "pq"), ("feather", "ft"), ("excel", "xlsx")]
}
