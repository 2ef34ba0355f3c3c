"""Damaged files are refused, edited ones are not, and a failed save leaves nothing behind."""

import os
import signal
import weakref

import h5py
import netCDF4
import numpy as np
import pytest

import batlab as bat
from batlab.io import atomic
from batlab.io.files import writer_for
from tests.io import damage
from tests.io.examples import SUFFIXES, assert_same, everything


@pytest.mark.parametrize(("trial", "suffix"), damage.TRIALS, ids=lambda each: getattr(each, "__name__", each))
def test_random_damage_is_refused_or_harmless(tmp_path, trial, suffix):
    for seed in range(5 if trial is damage.damaged_file else 15):
        trial(tmp_path, np.random.default_rng(seed), suffix)


@pytest.mark.parametrize("suffix", [".nc", ".h5"])
@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
def test_a_chunk_wiped_together_with_its_checksum_is_noticed(tmp_path, suffix, filler):
    bat.save(everything(), path := tmp_path / f"a{suffix}")
    with h5py.File(path) as file:
        chunk = file["v/m" if suffix == ".h5" else "posterior/m"].id.get_chunk_info(0)
    with path.open("r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(filler * chunk.size)
    with pytest.raises(bat.FileFormatError, match="damaged"):
        bat.load(path)


@pytest.mark.parametrize("suffix", [".nc", ".h5"])
def test_a_changed_letter_of_a_long_record_is_noticed(tmp_path, suffix):
    bat.save(damage.large(), path := tmp_path / f"a{suffix}")
    path.write_bytes(path.read_bytes().replace(b'"partial": false', b'"partial": true '))
    with pytest.raises(bat.FileFormatError, match="checksum"):
        bat.load(path)


def test_an_edit_through_the_library_is_no_damage(tmp_path):
    for suffix in (".nc", ".h5"):
        bat.save(everything(), tmp_path / f"a{suffix}")
    with netCDF4.Dataset(tmp_path / "a.nc", "r+") as file:
        file["posterior/m"][0, 0, 0, 0] = 42
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["v/m"][0, 0, 0] = 42
    assert [bat.load(tmp_path / name)["m"][0, 0, 0, 0] for name in ("a.nc", "a.h5")] == [42, 42]


def test_a_changed_number_in_a_table_is_refused_or_told(tmp_path):
    bat.save(bat.Samples.from_arrays([1.25, 2.5], ["a"]), path := tmp_path / "a.csv")
    whole = path.read_text()
    path.write_text(whole.replace(",1.25,", ",1.75,"))
    with pytest.raises(bat.FileFormatError, match=r"damaged.*batlab_size"):
        bat.load(path)
    path.write_text(whole.replace(",1.25,", ",1.3,"))
    with pytest.warns(UserWarning, match="edited, rounded or damaged"):
        loaded = bat.load(path)
    assert loaded["a"][0, 0] == 1.3 and "edited" in loaded.summary()


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n[" + "1," * 200_000,
        "a\n" + "1" * 200_000 + "x\n",
        "chain,a\n" + "".join(f"{max(row, 20_000)},1\n" for row in range(40_000)),
    ],
    ids=["commas", "digits", "chains"],
)
def test_tables_whose_cost_could_grow_with_their_square_are_refused(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(bat.FileFormatError):
        bat.load(tmp_path / "a.csv")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_ctrl_c_that_lands_in_a_finaliser_still_ends_the_save(tmp_path, suffix, monkeypatch):
    bat.save(everything(), path := tmp_path / f"a{suffix}")
    write = (module := writer_for(path).module).write

    def interrupted(*arguments):
        weakref.finalize(set(), signal.raise_signal, signal.SIGINT)  # Python ignores what this raises
        write(*arguments)

    monkeypatch.setattr(module, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bat.save(damage.large(), path)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(bat.load(path), everything())


def test_a_checkpoint_that_cannot_be_begun_leaves_no_file(tmp_path, monkeypatch):
    def no_space(descriptor):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr(atomic.os, "fsync", no_space)
    with pytest.raises(OSError, match=r"a\.checkpoint: No space"):
        bat.start(bat.Normal(0, 1), checkpoint=tmp_path / "a.checkpoint")
    assert not list(tmp_path.iterdir())
