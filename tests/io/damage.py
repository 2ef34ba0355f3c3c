"""Seeded damage to files. For a long search: python -m tests.io.damage SECONDS [SEED [WORD]]"""

import base64
import copy
import faulthandler
import json
import re
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import h5py
import numpy as np

import batlab as bat
from batlab.io.checkpoint import log
from tests.io.examples import SUFFIXES, assert_same, everything
from tests.released.models import RUNS

CHECKPOINT = Path(__file__).parents[1] / "released" / "fa6607d" / "nuts.checkpoint"
TABLES = [
    b"chain,draw,a,m[0,0],m[0,1],weight,log_density\n"
    + b"".join(b"%d,%d,1.5,-2e-3,7,1,-3.25\n" % divmod(row, 20) for row in range(40)),
    b'Run 17\n\n"a";"b";log_weight;remark\n1,5;2.000,5;-3;fine\n2,5;3;-4;good\n3;4;-5;so so\n',
    b"# num_samples = 3\n# num_warmup = 1\n# save_warmup = 1\n# thin = 1\nlp__,divergent__,m.1.1,m.2.1\n"
    b"-1,0,1.5,2\n# Adaptation terminated\n-2,1,2.5,3\n-3,0,3.5,4\n",
]
PIECES = [*(bytes([c]) for c in b"\n\r,;\t |\"'#[].-9e\0\xff"), b"nan", b"inf", b"1e999", b"chain", b"__"]
PIECES += ["²".encode(), "٣".encode(), b"\xff\xfe", b"[99999999,99999999]", b".1"]
VALUES = [None, True, -1, 0, 3, 0.5, 10**7, 10**12, 10**400, "", "x", "O", [], {}, [0], [[]], [10**12]]
VALUES += [[10**12, 0], [1] * 100, [-1, -1], {"$": "float", "value": "nan"}, {"$": "tuple"}, {"$": []}]
VALUES += [{"$": "array", "dtype": "<f8", "shape": [10**12, 0, 13], "data": ""}]


def overwritten(content, rng):
    """As a disk or a network damages a file: its size stays."""
    data, start = bytearray(content), int(rng.integers(len(content)))
    size = min(int(rng.choice([1, 2, 8, 64, 512, 4096])), len(content) - start)
    flipped = bytes([data[start] ^ 1 << rng.integers(8)])
    elsewhere = int(rng.integers(len(content) - size + 1))
    choices = [flipped, flipped, bytes(size), b"\xff" * size, rng.bytes(size), content[elsewhere:][:size]]
    patch = choices[rng.integers(len(choices))]
    data[start : start + len(patch)] = patch
    return bytes(data)


def garbled(content, rng):
    """Pieces put in, cut out or repeated many times."""
    for _ in range(rng.integers(1, 4)):
        start = int(rng.integers(len(content) + 1))
        end = start + int(rng.choice([0, 0, 1, 5, 50]))
        piece = PIECES[rng.integers(len(PIECES))] if rng.random() < 0.7 else content[start:end]
        content = content[:start] + piece * int(rng.choice([0, 1, 1, 1, 2, 40, 5000])) + content[end:]
    return content


def senseless(record, rng):
    """A copy of a JSON value with one member, at any depth, removed or replaced."""
    record = parent = copy.deepcopy(record)
    while True:
        keys = list(parent) if isinstance(parent, dict) else range(len(parent))
        key = keys[rng.integers(len(keys))]
        if not (parent[key] and isinstance(parent[key], dict | list)) or rng.random() < 0.2:
            break
        parent = parent[key]
    if rng.random() < 0.1:
        del parent[key]
    else:
        parent[key] = VALUES[rng.integers(len(VALUES))]
    return record


def spoil_record(path, rng):
    """Nonsense that passes the checksums."""
    if path.suffix == ".checkpoint":
        with path.open("rb") as file:
            records = list(log.read_records(file, path))
            entries = [(r.content, {name: a.read(file) for name, a in r.arrays.items()}) for r in records]
        index = rng.choice([0, -1, rng.integers(len(entries))])
        entries[index] = senseless(entries[index][0], rng), entries[index][1]
        path.unlink()
        log.Log.create(path, entries)
    elif path.suffix == ".csv":
        text = path.read_text("utf-8")
        record = json.loads(base64.b64decode("".join(re.findall("# batlab_record = (.*)", text))))
        line = base64.b64encode(json.dumps(senseless(record, rng)).encode()).decode()
        rest = re.sub("# batlab_(record|checksum) = .*\n", "", text)
        path.write_text(f"# batlab_record = {line}\n{rest}", "utf-8")
    else:
        with h5py.File(path, "r+") as file:
            file.attrs["batlab_record"] = json.dumps(senseless(json.loads(file.attrs["batlab_record"]), rng))
            del file.attrs["batlab_checksum"]


def loaded(path):
    """The samples, which must be fit to show and to save; None if the file is refused."""
    with warnings.catch_warnings(action="ignore"):
        try:
            samples = bat.load(path)
        except bat.FileFormatError:
            return None
        samples.summary()
    return samples


def large():
    """With several chunks, and attributes too long for the headers that HDF5 checks."""
    rng = np.random.default_rng(0)
    samples = bat.Samples.from_arrays(rng.normal(size=(2, 600, 2)).round(3), metadata={"text": "a" * 6000})
    return samples.replace(statistics={"energy": rng.normal(size=(2, 600)).round(3)})


def damaged_file(folder, rng, suffix):
    path, samples = folder / f"a{suffix}", (everything, large)[rng.integers(2)]()
    bat.save(samples, path)
    whole = path.read_bytes()
    for _ in range(10):
        path.write_bytes(overwritten(whole, rng))
        if found := loaded(path):
            assert_same(found, samples)


def senseless_record(folder, rng, suffix):
    path = folder / f"a{suffix}"
    if suffix == ".checkpoint":
        shutil.copy(CHECKPOINT, path)
    else:
        bat.save(everything(), path)
    spoil_record(path, rng)
    loaded(path)


def garbled_table(folder, rng, suffix):
    path = folder / f"a{suffix}"
    bat.save(everything(), path)
    for table in [*TABLES, path.read_bytes()]:
        path.write_bytes(garbled(table, rng))
        loaded(path)


def damaged_checkpoint(folder, rng, suffix):
    """It is refused, or goes on from an earlier snapshot."""
    path, whole = folder / f"a{suffix}", bat.load(CHECKPOINT).arrays.value
    path.write_bytes((overwritten, garbled)[rng.integers(2)](CHECKPOINT.read_bytes(), rng))
    if found := loaded(path):
        np.testing.assert_array_equal(found.arrays.value, whole[:, : found.arrays.value.shape[1]])
    try:
        with warnings.catch_warnings(action="ignore"):
            resumed = bat.resume(path, RUNS["nuts"][0](0.0), progress=False).result()
    except bat.FileFormatError:
        assert found is None
    else:
        assert found is not None and resumed.arrays.value.shape == whole.shape


TRIALS = [
    *((damaged_file, suffix) for suffix in SUFFIXES),
    *((senseless_record, suffix) for suffix in [*SUFFIXES, ".checkpoint"]),
    (garbled_table, ".csv"),
    (damaged_checkpoint, ".checkpoint"),
]


def search(seconds, seed=0, word=""):
    """Try seed after seed within 4 GB of address space. A trial that takes 30 s ends the search."""
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    end, seed, folder = time.monotonic() + float(seconds), int(seed), Path(tempfile.mkdtemp())
    print(f"The latest files are in {folder}.", flush=True)
    while time.monotonic() < end:
        seed += 1
        for trial, suffix in TRIALS:
            if word not in trial.__name__ + suffix:
                continue
            faulthandler.dump_traceback_later(30, exit=True)
            try:
                trial(folder, np.random.default_rng(seed), suffix)
            except Exception as error:
                print(f"{trial.__name__} {suffix}, seed {seed}: {error!r:.200}", flush=True)
    print(f"Ended at seed {seed}.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    search(*sys.argv[1:])
