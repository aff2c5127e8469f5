import h5py
import numpy as np
import pytest
from logged import ACTIONS, ENDS, EPISODES, LABELS, OBSERVATIONS, check
from scipy.io import loadmat, savemat

import ioc_gym as ioc


def cell(items):
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


def struct_array():
    array = np.empty((1, len(EPISODES)), [("x", object), ("u", object)])
    array["x"], array["u"] = (cell([episode[i].T for episode in EPISODES]) for i in (0, 1))
    return array


LAYOUTS = {
    "rows": {"x": OBSERVATIONS, "u": ACTIONS, "done": ENDS[:, None], "title": "Rig 2"},
    "columns": {"x": OBSERVATIONS.T, "u": ACTIONS.T, "episode": LABELS[None]},
    "struct": {"log": {"x": OBSERVATIONS, "u": ACTIONS.T, "done": ENDS[None]}},
    "struct array": {"runs": struct_array()},
    "cell of structs": {"trajectories": cell([{"x": o, "u": a} for o, a in EPISODES])},
    "cells": {"x": cell([o.T for o, _ in EPISODES]), "u": cell([a.T for _, a in EPISODES])},
}


def save_7_3(path, variables):
    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, item in value.items():
                write(node, field, item)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=[[ord(c)] for c in value]), "char"
        elif value.dtype.names:
            node, kind = group.create_group(name), "struct"
            for field in value.dtype.names:
                del write(node, field, value[field]).attrs["MATLAB_class"]
        elif value.dtype == object:
            items = [[write(store, str(len(store)), item).ref] for item in value[0]]
            node, kind = group.create_dataset(name, data=items, dtype=h5py.ref_dtype), "cell"
        else:
            node, kind = group.create_dataset(name, data=1.0 * value.T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        store = file.create_group("#refs#")
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_7(path, variables):
    savemat(path, variables, do_compression=True)


@pytest.mark.parametrize("save", [savemat, save_7, save_7_3])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, save, layout):
    save(tmp_path / "d.mat", LAYOUTS[layout])
    check(ioc.load_demonstrations(tmp_path / "d.mat"))


def test_variables_by_name(tmp_path):
    savemat(tmp_path / "d.mat", {"q": OBSERVATIONS, "tau": ACTIONS, "shot": LABELS})
    check(ioc.load_demonstrations(tmp_path / "d.mat", states="q", actions="tau", episode="shot"))


def test_complex_numbers_are_not_cut_to_their_real_parts(tmp_path):
    savemat(tmp_path / "d.mat", {"x": OBSERVATIONS + 1j, "u": ACTIONS})
    with pytest.raises(ioc.InputError, match="complex"):
        ioc.load_demonstrations(tmp_path / "d.mat")


@pytest.mark.parametrize("save", [savemat, save_7, save_7_3])
def test_a_truncated_file(tmp_path, save):
    save(path := tmp_path / "d.mat", LAYOUTS["struct"])
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ioc.InputError, match="damaged"):
        ioc.load_demonstrations(path)


@pytest.mark.parametrize("name", ["pendulum", "cartpole", "uav"])
def test_public_files(public_data, name):
    demos = ioc.load_demonstrations(path := public_data / f"pdp/{name}_demos.mat")
    episodes = loadmat(path, simplify_cells=True)["trajectories"]
    states = np.concatenate([episode["state_traj_opt"][:-1] for episode in episodes])
    np.testing.assert_array_equal(demos.observations, states)
    assert demos.episode_lengths.tolist() == [len(e["control_traj_opt"]) for e in episodes]
