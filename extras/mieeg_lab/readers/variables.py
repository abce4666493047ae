"""The variables in MATLAB's and NumPy's files. Nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy  # its parts load on first use

from mieeg_lab.readers.limits import check_values

SUFFIXES = (".mat", ".npz", ".npy")
LABELS = ("y", "labels", "label", "classlabel", "classes", "targets", "target", "true_y")


def load_variables(path: Path) -> dict[str, Any]:
    """Return a file's variables by their lower-case names, with MATLAB's structs opened.

    One that is pickled is None. The array in an ``.npy`` file is named after the file.
    """
    if path.suffix.lower() == ".npy":
        with path.open("rb") as file:
            return {path.stem.lower(): _read_array(file, 0)}
    if path.suffix.lower() == ".npz":
        return _load_npz(path)
    if check_matlab(path):
        import pymatreader

        found = pymatreader.read_mat(path)
    else:
        found = scipy.io.loadmat(path, simplify_cells=True)
    variables: dict[str, Any] = {}
    for name, value in found.items():
        if not name.startswith("__"):
            _add(variables, name.lower(), value)
    return variables


def check_matlab(path: Path) -> bool:
    """Refuse a MATLAB file that claims too much. Return whether it is of version 7.3."""
    try:
        check_values(sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)))
        return False
    except NotImplementedError:
        import h5py

    sizes: list[int] = []
    with h5py.File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    check_values(sum(sizes))
    return True


def find_variable(variables: dict[str, Any], names: tuple[str, ...]) -> np.ndarray | None:
    """Return the first of the named variables that exists, as a vector."""
    for name in names:
        if name in variables:
            if variables[name] is None:
                raise ValueError(f"{name} is pickled. Save it as an array of numbers or of str.")
            value = np.asarray(variables[name]).squeeze()
            if value.ndim == 2 and np.isin(value, (0, 1)).all():  # a column for each class
                value = value if (value.sum(axis=1) == 1).all() else value.T
                value = value.argmax(axis=1) if (value.sum(axis=1) == 1).all() else value
            return np.ravel(value.astype(str) if value.dtype.kind == "S" else value)
    return None


def _add(variables: dict[str, Any], name: str, value: Any, prefix: str = "") -> None:
    """Open structs. Fields that two of them share are told apart as ``train_x`` and ``test_x``."""
    if isinstance(value, dict):
        for field, inner in value.items():
            _add(variables, field.lower(), inner, f"{name}_")
    else:
        value = np.array(value, dtype=object) if isinstance(value, list) else value
        variables[prefix + name if name in variables else name] = value


def _read_array(file: IO[bytes], so_far: int) -> np.ndarray | None:
    formats = np.lib.format
    is_old = formats.read_magic(file) == (1, 0)
    read_header = formats.read_array_header_1_0 if is_old else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    check_values(so_far + math.prod(shape) * math.ceil(dtype.itemsize / 8))
    file.seek(0)
    return None if dtype.hasobject else formats.read_array(file, allow_pickle=False)


def _load_npz(path: Path) -> dict[str, Any]:
    if not zipfile.is_zipfile(path):
        raise ValueError("it is truncated, or is not an .npz archive.")
    variables, values = {}, 0
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                array = _read_array(file, values)
            values += 0 if array is None else array.size * math.ceil(array.itemsize / 8)
            variables[name.removesuffix(".npy").lower()] = array
    return variables
