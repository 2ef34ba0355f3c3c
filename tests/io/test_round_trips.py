import dataclasses
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import batlab as bat
from batlab.io.encoding import decode, encode
from batlab.model.layout import Entry, Layout
from batlab.results import Provenance, Samples
from batlab.results.algorithms import RecordedAlgorithm
from batlab.settings import Algorithm
from tests.io.examples import SUFFIXES, assert_same, everything

AWKWARD = [
    *("S/B", "=a+b", "-x", "@a", "'=a", "#n", "a b", "a,b", 'say "a"', "a;b", "a|b"),
    *("a\tb", "a\nb", " a", "µ", "e\u0301", "chain", "Chain", "draw", "weight"),
    *("log_density", "lp", "lp__", "energy__", "a", "A", "a_dim_0", "a[0]"),
    *(".", "..", "v", "1", "2.5", "nan", "true", "x" * 300, "sep=;", "Unnamed: 0"),
]  # fmt: skip
NUMBERS = st.floats(allow_nan=False) | st.just(np.nan)
METADATA = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.tuples(inner)
        | st.dictionaries(st.sampled_from(["$", "k", 1, (1, 2)]), inner, max_size=2)
    ),
    max_leaves=5,
)
ENTRIES = st.builds(
    Entry,
    st.sampled_from(AWKWARD) | st.text(min_size=1, max_size=6),
    st.sampled_from([(), (), (1,), (3,), (2, 3), (2, 1, 2), (0,)]),
    st.sampled_from(["free", "fixed", "derived"]),
    st.none() | st.just((-np.pi, np.pi)),
)


@st.composite
def any_samples(draw):
    layout = Layout(
        tuple(draw(st.lists(ENTRIES, min_size=1, max_size=4, unique_by=lambda entry: entry.name)))
    )
    assume(len(set(layout.names)) == layout.size)
    shape = draw(st.integers(1, 3)), draw(st.integers(0, 4))
    weights = arrays(float, shape, elements=st.floats(0, 1e300) | st.integers(0, 9).map(float))
    statistics = st.one_of(
        arrays(bool, shape), arrays(np.int32, shape), arrays(float, shape, elements=NUMBERS)
    )
    return Samples(
        layout,
        draw(arrays(float, (*shape, layout.size), elements=NUMBERS)),
        log_density=draw(st.none() | arrays(float, shape, elements=NUMBERS)),
        weight=draw(st.none() | weights.filter(lambda weight: weight.any() or not weight.size)),
        statistics=draw(st.dictionaries(st.sampled_from(["energy", "diverging"]), statistics)),
        provenance=Provenance(
            seed=draw(st.none() | st.integers(0, 2**128 - 1)),
            independent=draw(st.booleans()),
            metadata=draw(st.dictionaries(st.text(max_size=3), METADATA, max_size=2)),
        ),
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(
    max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(samples=any_samples())
def test_any_samples_come_back_exactly(tmp_path, suffix, samples):
    bat.save(samples, tmp_path / f"a{suffix}")
    assert_same(bat.load(tmp_path / f"a{suffix}"), samples)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_awkward_name_at_once(tmp_path, suffix):
    samples = Samples.from_arrays(np.random.default_rng(0).normal(size=(2, 3, len(AWKWARD))), AWKWARD)
    bat.save(samples, tmp_path / f"a{suffix}")
    assert_same(bat.load(tmp_path / f"a{suffix}"), samples)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".HDF5"])
def test_everything_comes_back_with_its_verdict(tmp_path, suffix):
    samples = everything()
    bat.save(samples, str(tmp_path / f"é a{suffix}"))
    loaded = bat.load(tmp_path / f"é a{suffix}")
    assert_same(loaded, samples)
    assert loaded.summary() == samples.summary()
    assert loaded.target is None


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_real_run_comes_back(tmp_path, suffix):
    prior = bat.Prior(a=bat.Normal(0, 1, shape=2), c=3.0, d=lambda a: a.sum())
    posterior = bat.Posterior(lambda a: -(a**2).sum(), prior)
    samples = bat.sample(posterior, bat.NUTS(keep_burn_in=True), draws=1000, seed=1, progress=False)
    bat.save(samples, tmp_path / f"a{suffix}")
    assert_same(bat.load(tmp_path / f"a{suffix}"), samples)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_discard_and_thin(tmp_path, suffix):
    samples = everything()
    bat.save(samples, tmp_path / f"a{suffix}")
    loaded = bat.load(tmp_path / f"a{suffix}", discard=2, thin=2)
    np.testing.assert_array_equal(loaded.arrays.value, samples.arrays.value[:, 2::2])
    np.testing.assert_array_equal(loaded.arrays.weight, samples.arrays.weight[:, 2::2])
    np.testing.assert_array_equal(loaded.dataset["energy"], samples.dataset["energy"][:, 2::2])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_format_version_1_still_load_whole(suffix):
    loaded = bat.load(Path(__file__).with_name(f"version1{suffix}"))
    assert_same(loaded, everything(loaded.algorithm))
    # The file keeps the settings of its day, whatever the defaults have become.
    recorded = encode(loaded.algorithm)
    assert (recorded["name"], decode(recorded["settings"])["acceptance"]) == (
        "MetropolisHastings",
        (0.2, 0.3),
    )


def test_every_public_algorithm_is_rebuilt_from_its_name():
    classes = {name: kind for name in bat.__all__ if isinstance(kind := getattr(bat, name), type)}
    kinds = {name: kind for name, kind in classes.items() if issubclass(kind, Algorithm)}
    assert {"NUTS", "Nested", "Resample", "IID", "GelmanRubin", "AHMI", "LBFGS"} <= set(kinds)
    for name, kind in kinds.items():
        assert encode(kind())["name"] == name
        assert decode(encode(kind())) == kind()


def test_an_unknown_algorithm_is_kept_as_a_record(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class NUTS:
        steps: int = 3

    bat.save(everything(NUTS()), tmp_path / "a.nc")
    recorded = bat.load(tmp_path / "a.nc").algorithm
    assert recorded == RecordedAlgorithm(f"{__name__}.NUTS", {"steps": 3})
    assert decode(encode(recorded)) == recorded


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("runs", {}),
        ("Normal", {}),
        ("Mode", {"point": {}, "log_density": 0.0, "algorithm": None}),
        ("builtins.print", {}),
        ("NUTS", {"setting_of_a_later_version": 1}),
    ],
)
def test_a_file_can_build_nothing_but_a_valid_algorithm(name, settings):
    assert decode({"$": "algorithm", "name": name, "settings": settings}) == RecordedAlgorithm(name, settings)


def test_metadata_that_no_file_can_hold_is_named(tmp_path):
    samples = Samples.from_arrays([1, 2], metadata={"fit": {"f": print}})
    with pytest.raises(TypeError, match=r"metadata\['fit'\]\['f'\]"):
        bat.save(samples, tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())
