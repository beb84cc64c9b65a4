"""Named arrays in netCDF-4 files. Writing avoids xarray, which takes longer to import than a fit takes."""

from pathlib import Path
from typing import Any

import numpy as np

Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""The dimensions and values of each array. One named after its own dimension labels that dimension."""


def write(path: Path, arrays: Arrays, attributes: dict[str, Any]) -> None:
    import h5py

    with h5py.File(path, "w", track_order=True) as file:
        file.attrs.update(attributes)
        scales = {}
        for name, (_, values) in arrays.items():
            text = values.dtype.kind in "UO"
            stored = values.astype(object if text else np.int8) if text or values.dtype == bool else values
            file.create_dataset(name, data=stored, dtype=h5py.string_dtype() if text else None)
        for name, (dimensions, values) in arrays.items():
            for axis, dimension in enumerate(dimensions):
                if dimension not in scales:
                    scales[dimension] = _dimension(file, dimension, values.shape[axis])
                if dimension != name:
                    file[name].dims[axis].attach_scale(scales[dimension])


def _dimension(file: Any, name: str, size: int) -> Any:
    if name in file:
        file[name].make_scale(name)
    else:
        # The netCDF-4 standard marks a dimension that has no labels with these very words.
        mark = f"This is a netCDF dimension but not a netCDF variable.{size:10d}"
        file.create_dataset(name, (size,), ">f4").make_scale(mark)
    return file[name]


def read(path: Path) -> Arrays:
    import h5netcdf

    arrays = {}
    with h5netcdf.File(path, "r", decode_vlen_strings=True) as file:
        for name, variable in file.variables.items():
            values = np.asarray(variable[...])
            arrays[name] = variable.dimensions, values.astype(str) if values.dtype == object else values
    return arrays
