"""Samples made from other Samples carry all that belongs to each draw."""

import pickle

import numpy as np
import pytest

from batlab.model.layout import Entry, Layout
from batlab.results import Provenance, Samples

LABELS = np.arange(1.0, 13).reshape(3, 4)


@pytest.fixture
def samples():
    """Each array is a multiple of the draw's label."""
    layout = Layout((Entry("a"),))
    return Samples(
        layout,
        LABELS[..., None],
        log_density=2 * LABELS,
        weight=3 * LABELS,
        statistics={"energy": 4 * LABELS},
        groups={"log_likelihood": {"y": LABELS[..., None] * [5, 6]}},
        provenance=Provenance(seed=7),
        burn_in=Samples(layout, np.zeros((3, 1, 1))),
    )


def assert_holds(samples, labels):
    arrays = samples.arrays
    found = np.dstack([arrays.value, *arrays.sample_stats().values(), arrays.groups["log_likelihood"]["y"]])
    np.testing.assert_array_equal(found, labels[..., None] * np.arange(1, 7))
    assert (samples.seed, samples.burn_in["a"].shape) == (7, (3, 1))


@pytest.mark.parametrize("index", [np.s_[:, 1::2], np.s_[1:, :0], ([[2, 2, 0]], [[3, 3, 1]])])
def test_take(samples, index):
    assert_holds(samples.take(index), LABELS[index])


def test_take_copies_only_if_asked(samples):
    assert np.shares_memory(samples.take(np.s_[:, :2]).arrays.weight, samples.arrays.weight)
    copied = samples.take(np.s_[:, :2], copy=True).arrays
    assert not np.shares_memory(copied.weight, samples.arrays.weight)
    assert not copied.groups["log_likelihood"]["y"].flags.writeable


def test_replace_changes_only_what_it_names(samples):
    changed = samples.replace(partial=True)
    assert changed.provenance.partial and not samples.provenance.partial
    changed.metadata["mine"] = 1
    assert samples.metadata == {}
    for twin in (changed, samples.vouch_for_density(), pickle.loads(pickle.dumps(samples))):
        assert_holds(twin, LABELS)
    bare = samples.replace(weight=None, burn_in=None)
    assert bare.arrays.weight is bare.burn_in is None


def test_arrays_that_do_not_fit_the_draws_are_refused(samples):
    with pytest.raises(ValueError, match="weight must have shape"):
        samples.replace(weight=np.ones(12))
    with pytest.raises(ValueError, match="y must have a shape"):
        samples.replace(groups={"log_likelihood": {"y": np.ones((3, 5))}})
    with pytest.raises(TypeError, match="wieght"):
        samples.replace(wieght=None)


def test_groups_reach_arviz(samples):
    terms = samples.replace(weight=None).to_datatree()["log_likelihood"]["y"]
    assert terms.dims == ("chain", "draw", "y_dim_0")
    np.testing.assert_array_equal(terms[..., 1], 6 * LABELS)


def test_a_function_that_reuses_its_buffer_is_evaluated_at_each_draw(samples):
    buffer = np.empty(1)
    results = samples.arrays.evaluate(lambda row: np.square(row, out=buffer))
    np.testing.assert_array_equal(results, LABELS[..., None] ** 2)
