import resource
import zipfile

import h5py
import numpy as np
import psutil
import pyarrow as pa
import pytest
from logged import ACTIONS, LABELS, OBSERVATIONS, check
from numpy.lib import format as npy
from pyarrow import compute, feather, parquet
from scipy.io import savemat

import ioc_gym as ioc
from ioc_gym.data.formats import detection, limits

ROWS = 2**17
ONES = np.ones(ROWS)
COLUMNS = {"obs_0": ONES, "obs_1": ONES, "action": ONES}
VECTORS = pa.ListArray.from_arrays([0, ROWS, 2 * ROWS], np.ones(2 * ROWS))
LABEL = pa.DictionaryArray.from_arrays(np.zeros(1000, "i1"), ["x" * 1000])


def stream(table, path):
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(path, table.schema, options=options) as writer:
        writer.write_table(table, max_chunksize=ROWS // 4)


def hdf5(arrays, path):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, compression="gzip")


@pytest.fixture
def little_memory(monkeypatch):
    """Room for one column of ROWS numbers, but not for two."""
    monkeypatch.setattr(limits, "memory_at_hand", lambda: 12 * limits.COPIES * ROWS)


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather, stream])
@pytest.mark.parametrize(
    "columns",
    [
        COLUMNS,
        {"obs": VECTORS, "action": [1.0, 2.0]},
        {"obs": ONES[:1000], "action": ONES[:1000], "episode": LABEL},
    ],
    ids=["flat", "lists", "dictionary"],
)
def test_tables_are_judged_by_their_decoded_size(tmp_path, write, columns):
    write(pa.table(columns), tmp_path / "d")
    assert (tmp_path / "d").stat().st_size < 50_000
    with pytest.raises(ioc.InputError, match=r"limit of .* the memory at hand"):
        ioc.load_demonstrations(tmp_path / "d")


def test_a_run_is_judged_by_its_length(tmp_path):
    run = pa.RunEndEncodedArray.from_arrays([2**30], [1.0])
    with pa.ipc.new_file(
        tmp_path / "d", (batch := pa.record_batch({"obs": run, "u": run})).schema
    ) as file:
        file.write_batch(batch)
    with pytest.raises(ioc.InputError, match="limit of 1,073,741,824 numbers"):
        ioc.load_demonstrations(tmp_path / "d")


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather, stream])
def test_unused_columns_do_not_count(tmp_path, write):
    columns = {
        "nothing": pa.nulls(len(LABELS)),
        "image": [bytes([i]) * 10**5 for i in range(len(LABELS))],
        "depth": pa.FixedSizeListArray.from_arrays(np.ones(len(LABELS) * 10**4), 10**4),
        "obs": list(OBSERVATIONS),
        "action": ACTIONS[:, 0],
        "episode": pa.array(LABELS.astype(str)).dictionary_encode(),
    }
    if write is not parquet.write_table:
        columns["action"] = compute.run_end_encode(columns["action"])
    write(pa.table(columns), tmp_path / "d")
    check(ioc.load_demonstrations(tmp_path / "d"))


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize(
    "write",
    [
        hdf5,
        lambda arrays, path: np.savez_compressed(path, **arrays),
        lambda arrays, path: savemat(path, arrays, appendmat=False, do_compression=True),
        lambda arrays, path: savemat(path, {"log": arrays}, appendmat=False, do_compression=True),
    ],
    ids=["hdf5", "npz", "mat", "struct"],
)
def test_arrays_are_judged_together(tmp_path, write):
    write({"obs": ONES[:, None], "actions": ONES[:, None], "dones": ONES}, tmp_path / "d.npz")
    with pytest.raises(ioc.InputError, match=r"limit of .* the memory at hand"):
        ioc.load_demonstrations(tmp_path / "d.npz")


def test_empty_rows_count(tmp_path):
    with zipfile.ZipFile(tmp_path / "d.npz", "w") as archive, archive.open("obs.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (2**40, 0)}
        npy.write_array_header_1_0(file, header)
    with pytest.raises(ioc.InputError, match="limit"):
        ioc.load_demonstrations(tmp_path / "d.npz")


def test_a_cap_on_address_space():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, before[1]))
    try:
        assert limits.memory_at_hand() == pytest.approx(10**8, rel=0.1)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_a_cap_on_a_group_above_ours(tmp_path, monkeypatch):
    (tmp_path / "job/step").mkdir(parents=True)
    files = {
        "own": "0::/job/step\n",
        "job/step/memory.max": "max\n",
        "job/memory.max": "9000\n",
        "job/memory.current": "5000\n",
        "job/memory.stat": "anon 4000\ninactive_file 1000\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    assert limits.memory_at_hand() == 5000


def test_running_out_of_memory_all_the_same(tmp_path, monkeypatch):
    np.savez(tmp_path / "d.npz", obs=OBSERVATIONS)
    monkeypatch.setattr(detection, "read_npz", lambda *_: bytearray(2**62))
    with pytest.raises(ioc.InputError, match="limit of the memory"):
        ioc.load_demonstrations(tmp_path / "d.npz")
