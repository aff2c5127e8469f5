"""Detect the format of a file from its content, and open it."""

from __future__ import annotations

import contextlib
import zipfile
from pathlib import Path
from typing import Any

from ioc_gym.data.formats import matlab
from ioc_gym.data.formats.arrow import read_arrow
from ioc_gym.data.formats.arrow_sizes import FILE_MAGIC, PARQUET_MAGIC, STREAM_MAGIC
from ioc_gym.data.formats.dialect import Recognises
from ioc_gym.data.formats.faults import pickle_refusal
from ioc_gym.data.formats.hdf5 import is_hdf5, read_hdf5
from ioc_gym.data.formats.json_records import looks_like_json, read_json
from ioc_gym.data.formats.limits import Allowance, head_of
from ioc_gym.data.formats.npz import read_npz
from ioc_gym.data.formats.text import read_text
from ioc_gym.data.formats.workbook import read_workbook
from ioc_gym.data.formats.zarr_store import is_zarr, read_zarr
from ioc_gym.errors import InputError

# How binary pickles start, and how the older protocols start a list or a dict.
_PICKLES = (*(bytes([0x80, v]) for v in range(2, 6)), b"(lp0\n", b"(dp0\n", b"]q\0", b"}q\0")
Reading = contextlib.AbstractContextManager[Any]  # within which a file's arrays can be decoded


def opened(path: Path, recognises: Recognises, decimal: str | None, notes: list[str]) -> Reading:
    """Any file but a single npy, or a zarr folder. What is left out is added to the `notes`."""
    if path.is_dir():
        return read_zarr(path)
    head = head_of(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if "xl/workbook.xml" in names:
            return read_workbook(path, recognises, decimal)
        return read_zarr(path) if is_zarr(names) else read_npz(path)
    if head.startswith((PARQUET_MAGIC, FILE_MAGIC, STREAM_MAGIC)):
        return contextlib.nullcontext(read_arrow([path], Allowance(path)))
    if matlab.is_version_5(head):
        return matlab.read_version_5(path)
    if is_hdf5(path):
        return matlab.read_version_7_3(path) if head.startswith(b"MATLAB") else read_hdf5(path)
    if head.startswith(_PICKLES):
        raise pickle_refusal(path)
    if head.startswith((b"\x1f\x8b", b"BZh", b"\xfd7zXZ")):
        raise InputError(f"{path} is compressed. Unpack it first.")
    if looks_like_json(path):
        return read_json(path, notes)
    return contextlib.nullcontext(read_text(path, recognises, decimal))
