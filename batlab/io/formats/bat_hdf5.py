"""HDF5 in BAT.jl's layout: `v`, `logd` and `weight` by row, with the chains laid end to end."""

import math
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from batlab.errors import FileFormatError
from batlab.io.assembly import from_rows, numbered, require_memory, with_constants_fixed
from batlab.io.hdf5 import is_numeric, new_hdf5, store, stored_record
from batlab.io.record import Record, checksum_of, edited, record_attributes, recorded_layout, restore
from batlab.model.layout import Entry, Layout
from batlab.results import Provenance, Samples
from batlab.results.naming import stored_entries

_STATISTIC = "batlab_statistic_"
_INFO_STATISTICS = {
    "divergent": ("diverging", bool),
    "hamiltonian_energy": ("energy", float),
    "tree_depth": ("tree_depth", int),
    "step_size": ("step_size", float),
}


def write(samples: Samples, path: Path) -> None:
    arrays, layout = samples.arrays, samples.layout
    rows = math.prod(arrays.value.shape[:2])
    weight = np.ones(rows, np.int64) if arrays.weight is None else arrays.weight.ravel()
    if weight.max(initial=0) < 2**53 and weight.astype(np.int64).astype(float).tobytes() == weight.tobytes():
        weight = weight.astype(np.int64)  # BAT.jl takes integers for repeat counts
    checksum = checksum_of(arrays.statistics.values())
    attributes = record_attributes(samples, embed_burn_in=True, checksum=checksum)
    # BAT.jl accepts no other member and ignores attributes, so all the rest goes into those.
    attributes |= {_STATISTIC + name: array for name, array in arrays.statistics.items()}
    with new_hdf5(path, attributes) as file:
        parameters = file.create_group("v", track_order=True)
        for name, entry in stored_entries(layout).items():
            values = arrays.value[:, :, layout.slices[entry.name]].reshape(rows, *entry.shape)
            store(parameters, name, _other_order(values))
        store(
            file, "logd", np.full(rows, np.nan) if arrays.log_density is None else arrays.log_density.ravel()
        )
        store(file, "weight", weight)


def _other_order(values: np.ndarray) -> np.ndarray:
    """Rows of arrays, turned between NumPy's and Julia's order of axes."""
    return values.transpose(0, *range(values.ndim - 1, 0, -1))


def recognises(group: h5py.Group) -> bool:
    return "v" in group and is_numeric(group.get("logd")) and is_numeric(group.get("weight"))


def read(group: h5py.Group, path: Path, thin: int) -> Samples:
    record, rows = stored_record(group, path), len(group["logd"])
    parameters = dict(_leaves(group["v"], ""))
    for name, dataset in {**parameters, "weight": group["weight"]}.items():
        if not is_numeric(dataset) or dataset.shape[:1] != (rows,):
            raise FileFormatError(
                f"{path} is damaged: {name!r} does not hold numbers for each of {rows} rows."
            )
    layout = Layout(tuple(Entry(name, dataset.shape[:0:-1]) for name, dataset in parameters.items()))
    require_memory(rows // thin * (sum(entry.size for entry in layout.entries) + 2), path)
    if record and _fits(record, layout, rows):
        return _read_own(group, record, thin)
    foreign = _read_foreign(group, layout, list(parameters.values()), path, thin)
    return edited(record, foreign) if record else foreign


def _leaves(node: h5py.HLObject, name: str) -> Iterator[tuple[str, h5py.Dataset]]:
    if isinstance(node, h5py.Group):
        for child in node:
            yield from _leaves(node[child], f"{name}.{child}" if name else child)
    else:
        yield name or "v", node


def _fits(record: Record, found: Layout, rows: int) -> bool:
    expected = {name: entry.shape for name, entry in stored_entries(recorded_layout(record)).items()}
    return rows == record["chains"] * record["draws"] and expected == {e.name: e.shape for e in found.entries}


def _read_own(group: h5py.Group, record: Record, thin: int) -> Samples:
    layout, chains, draws = recorded_layout(record), record["chains"], record["draws"]
    shape = (chains, math.ceil(draws / thin))
    values, log_density, weight = np.empty((*shape, layout.size)), np.empty(shape), np.empty(shape)
    datasets = [group["v"][name] for name in stored_entries(layout)]
    for chain in range(chains if draws else 0):
        rows = slice(chain * draws, (chain + 1) * draws, thin)
        _fill(values[chain], layout, datasets, rows)
        log_density[chain], weight[chain] = group["logd"][rows], group["weight"][rows]
    statistics = {name: group.attrs[_STATISTIC + name] for name in record["statistics"]}
    if "checksum" in record and record["checksum"] != checksum_of(statistics.values()):
        raise ValueError("its statistics fail their checksum")
    statistics = {name: array[:, ::thin].copy() for name, array in statistics.items()}
    return restore(record, values, log_density, weight, statistics)


def _fill(values: np.ndarray, layout: Layout, datasets: list[h5py.Dataset], rows: slice) -> None:
    for entry, dataset in zip(layout.entries, datasets):
        values[:, layout.slices[entry.name]] = _other_order(dataset[rows]).reshape(len(values), entry.size)


def _read_foreign(
    group: h5py.Group, layout: Layout, datasets: list[h5py.Dataset], path: Path, thin: int
) -> Samples:
    rows, info = slice(None, None, thin), group.get("info", {})
    columns = {"log_density": group["logd"][rows], "weight": group["weight"][rows]}
    for field, (name, kind) in _INFO_STATISTICS.items():
        if field in info:
            columns[name] = info[field][rows].astype(kind)
    values = np.empty((len(columns["weight"]), layout.size))
    _fill(values, layout, datasets, rows)
    labels = [info[field][rows] for field in ("chainid", "walkerid") if field in info]
    chain = numbered(np.column_stack(labels)) if labels else np.zeros(len(values), int)
    # Chains are labelled or have repeat counts; other weights come from importance or nested sampling.
    independent = not labels and bool((columns["weight"] % 1).any())
    provenance = Provenance(exact_density=True, independent=independent)
    layout = with_constants_fixed(layout, values)
    return from_rows(layout, values, chain, np.argsort(chain, kind="stable"), columns, provenance, path)
