"""Writers of the files that SciPy cannot write, in the layouts that MATLAB and NetCDF give."""

import itertools

import h5py
import numpy as np
import scipy.io


def cell(*items, shape=None):
    cells = np.empty(len(items), object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells.reshape(shape or (1, -1), order="F")


def structs(**fields):
    array = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, items in fields.items():
        array[name] = cell(*items)
    return array


def save_mat73(path, variables):
    """What savemat takes, as save -v7.3 writes it."""
    names = map(str, itertools.count())

    def references(cells):
        links = [write(file.require_group("#refs#"), next(names), c).ref for c in cells.T.flat]
        return np.array(links, h5py.ref_dtype).reshape(cells.T.shape)

    def write(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, inner in value.items():
                write(item, key, inner)
        elif (value := np.atleast_2d(value)).dtype.names:
            item, kind = group.create_group(name), "struct"
            for key in value.dtype.names:
                item[key] = references(value[key])
        elif value.dtype == object:
            item, kind = group.create_dataset(name, data=references(value)), "cell"
        else:
            if value.dtype.kind == "c":
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            item, kind = group.create_dataset(name, data=value.T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, variables, **attributes):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[name] = value
            file[name].attrs.update(attributes)


def save_netcdf(path, variables, **attributes):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, value in variables.items():
            axes = [f"{name}{axis}" for axis in range(value.ndim)]
            for axis, length in zip(axes, value.shape, strict=True):
                file.createDimension(axis, length)
            variable = file.createVariable(name, value.dtype, axes)
            variable[:] = value
            for key, attribute in attributes.items():
                setattr(variable, key, attribute)
