import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

import batlab as bat
from batlab.io import assembly, record
from tests.io.examples import SUFFIXES, assert_same, everything

each_format = pytest.mark.parametrize("suffix", SUFFIXES)


@pytest.fixture
def path(tmp_path, suffix):
    bat.save(everything(), tmp_path / f"a{suffix}")
    return tmp_path / f"a{suffix}"


def run_python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)


@each_format
def test_a_file_cut_anywhere_is_called_truncated(path):
    whole = path.read_bytes()
    line_ends = (
        [index + 1 for index in range(len(whole) - 2) if whole[index] == 10] if path.suffix == ".csv" else []
    )
    for length in [*range(1, 40, 3), *range(40, len(whole), len(whole) // 60), len(whole) - 2, *line_ends]:
        path.write_bytes(whole[:length])
        with pytest.raises(bat.FileFormatError, match=f"{path.name}.* truncated"):
            bat.load(path)


@each_format
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a"),
        (b"PK\x03\x04\x14\0", "zip archive"),
        (b"<html>\n<p>404 Not Found</p>\n</html>\n", "not a"),
        (b'{"a": [1, 2, 3],\n "b": 4}\n', "not a|line"),
    ],
)
def test_empty_and_foreign_files(tmp_path, suffix, content, message):
    (tmp_path / f"a{suffix}").write_bytes(content)
    with pytest.raises(bat.FileFormatError, match=message):
        bat.load(tmp_path / f"a{suffix}")


def test_hdf5_of_something_else(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["detector/temperature"] = [1.0, 2.0]
    with pytest.raises(bat.FileFormatError, match=r"not a sample file.*detector"):
        bat.load(tmp_path / "a.h5")


@each_format
def test_a_newer_version_is_refused(path, monkeypatch):
    monkeypatch.setattr(record, "FORMAT_VERSION", 0)
    with pytest.raises(bat.FileFormatError, match=r"version 1, newer.*Upgrade"):
        bat.load(path)


def test_a_newer_version_is_refused_whatever_its_layout(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.attrs["batlab_format_version"] = 2
    (tmp_path / "a.csv").write_text("# batlab_format_version = 2\n")
    for name in ("a.nc", "a.csv"):
        with pytest.raises(bat.FileFormatError, match="version 2, newer"):
            bat.load(tmp_path / name)


@pytest.mark.parametrize("suffix", [".nc", ".h5"])
def test_a_flipped_bit_in_the_draws_is_noticed(path):
    content = bytearray(path.read_bytes())
    content[content.index(everything()["S/B"].values.tobytes()) + 6] ^= 1
    path.write_bytes(content)
    with pytest.raises(bat.FileFormatError, match="damaged"):
        bat.load(path)


@each_format
def test_a_file_too_large_for_memory_is_refused_with_a_remedy(tmp_path, suffix, monkeypatch):
    path = tmp_path / f"a{suffix}"
    bat.save(bat.Samples.from_arrays(np.random.default_rng(0).random((2, 1000, 10))), path)
    monkeypatch.setattr(assembly, "memory_limit", lambda: 100_000)
    with pytest.raises(MemoryError, match=r"take \d+ kB.*100 kB of memory.*[Tt]hin"):
        bat.load(path)
    if suffix != ".csv":
        assert bat.load(path, thin=10)["x"].shape == (2, 100, 10)


FAILING_SAVES = """
import os, resource, signal, sys
import numpy as np
import batlab as bat
samples = bat.Samples.from_arrays(np.random.default_rng(0).random((2, 20_000, 3)))
import batlab.io.formats.bat_hdf5, batlab.io.formats.csv_file, batlab.io.formats.netcdf
unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
open_files = len(os.listdir("/dev/fd"))
for path in sys.argv[1:]:
    for limit in (0, 3000, 500_000):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, unlimited[1]))
        try:
            bat.save(samples, path)
        except OSError as error:
            print(error)
        assert len(os.listdir("/dev/fd")) == open_files
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
    bat.save(samples, path.replace("old", "new"))
    assert np.array_equal(bat.load(path.replace("old", "new"))["x"], samples["x"])
    if not (child := os.fork()):  # this signal kills the writer in the middle of the file
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, unlimited[1]))
        bat.save(samples, path)
        os._exit(0)
    assert os.WIFSIGNALED(os.waitpid(child, 0)[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_or_a_kill_leaves_the_old_file_whole(tmp_path):
    paths = [tmp_path / f"old{suffix}" for suffix in SUFFIXES]
    for path in paths:
        bat.save(everything(), path)
    result = run_python(FAILING_SAVES, *paths)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("No file was changed") == 9
    for path in paths:
        assert_same(bat.load(path), everything())
    assert len(list(tmp_path.glob(".*"))) == 3  # only the kills leave anything behind


@pytest.mark.parametrize("suffix", [".nc", ".h5"])
def test_loading_leaves_no_lock_and_saving_minds_no_reader(path):
    loaded = bat.load(path)
    with h5py.File(path, "r+"):  # takes an exclusive lock, so it fails if one was left
        pass
    if os.name == "posix":
        with h5py.File(path) as reader:
            bat.save(bat.Samples.from_arrays([1, 2], ["new"]), path)
            assert "batlab_record" in reader.attrs
        assert bat.load(path).parameters == ["new"]
    assert_same(loaded, everything())


def test_threads_may_save_and_load_at_once(tmp_path):
    def round_trip(index):
        path = tmp_path / f"shared{SUFFIXES[index % 3]}"
        bat.save(everything(), path)
        return bat.load(path)

    with ThreadPoolExecutor(6 if os.name == "posix" else 1) as pool:
        for loaded in pool.map(round_trip, range(24)):
            assert_same(loaded, everything())


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
@pytest.mark.parametrize("suffix", [".nc"])
def test_a_link_and_the_permissions_survive_a_save(path):
    link = path.with_name("link.nc")
    link.symlink_to(path)
    path.chmod(0o640)
    bat.save(bat.Samples.from_arrays([1, 2], ["new"]), link)
    assert (link.is_symlink(), path.stat().st_mode & 0o777, bat.load(path).parameters) == (
        True,
        0o640,
        ["new"],
    )


def test_mistakes_in_the_call(tmp_path):
    with pytest.raises(bat.FileFormatError, match=r"\.nc, \.h5, \.hdf5, \.csv"):
        bat.save(everything(), tmp_path / "a.pkl")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        bat.save(everything(), tmp_path / "missing" / "a.nc")
    with pytest.raises(TypeError, match="Samples first"):
        bat.save(tmp_path / "a.nc", everything())
    with pytest.raises(FileNotFoundError):
        bat.load(tmp_path / "a.nc")
    with pytest.raises(ValueError, match="thin"):
        bat.load(tmp_path / "a.nc", thin=0)
