import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import batlab as bat
from batlab.model.layout import Entry, Layout
from batlab.results import Samples, estimates


@pytest.fixture(scope="module")
def samples():
    values = np.random.default_rng(0).normal(size=(4, 1000, 3)) @ np.triu(np.ones((3, 3))) + [1, 2, 3]
    return Samples.from_arrays(values, ["S", "B[0]", "B[1]"], log_density=-values[:, :, 0])


@pytest.mark.parametrize("scale", [1, 10, 1e-300, 1e300])
def test_three_weighted_values(scale):
    samples = Samples.from_arrays([[0], [1], [2]], ["a"], weight=np.array([0.1, 0.2, 0.7]) * scale)
    assert samples.mean()["a"] == pytest.approx(1.6)
    assert samples.std()["a"] == pytest.approx(np.sqrt(0.44))
    assert samples.cov().loc["a", "a"] == pytest.approx(0.44)
    assert samples.median()["a"] == 2
    assert samples.quantile([0, 0.05, 0.2, 0.31, 1])["a"].tolist() == [0, 0, 1, 2, 2]
    assert samples.marginal_mode(3)["a"] == pytest.approx(5 / 3)
    assert samples.interval("a", 0.683) == [(2, 2)]
    assert samples.interval("a", 0.85) == [(1, 2)]
    assert samples.summary().to_dataframe().loc["a", ["mean", "median"]].tolist() == pytest.approx([1.6, 2])


@pytest.mark.parametrize("weight", [None, np.full((4, 1000), 0.3)])
def test_equal_weights_agree_with_numpy(samples, weight):
    flat = samples.arrays.value.reshape(-1, 3)
    same = Samples.from_arrays(samples.arrays.value, weight=weight)
    np.testing.assert_allclose(same.mean(), flat.mean(axis=0))
    np.testing.assert_allclose(same.std(), flat.std(axis=0))
    np.testing.assert_array_equal(same.quantile(0.16), np.quantile(flat, 0.16, axis=0))
    np.testing.assert_allclose(same.cov(), np.cov(flat.T, ddof=0))
    np.testing.assert_allclose(same.corr(), np.corrcoef(flat.T))


def test_unequal_weights_agree_with_numpy(samples):
    flat, weight = samples.arrays.value.reshape(-1, 3), np.random.default_rng(1).exponential(size=4000)
    weighted = Samples.from_arrays(flat, weight=weight)
    np.testing.assert_allclose(weighted.cov(), np.cov(flat.T, aweights=weight, ddof=0))
    expected = np.quantile(flat, [0.1, 0.5], axis=0, weights=weight, method="inverted_cdf")
    np.testing.assert_array_equal(weighted.quantile([0.1, 0.5]), expected)


@pytest.mark.parametrize("rule", estimates.BIN_RULES)
def test_marginal_modes_use_numpys_bins(rule):
    values = np.random.default_rng(2).gamma(3, size=5000)
    heights, edges = np.histogram(values, rule)
    centre = edges[heights.argmax() :][:2].mean()
    assert Samples.from_arrays(values, ["a"]).marginal_mode(rule)["a"] == pytest.approx(centre)


def test_marginal_mode_survives_heavy_tails():
    values = np.random.default_rng(3).standard_t(0.7, 100_000) + 5
    assert Samples.from_arrays(values, ["a"]).marginal_mode()["a"] == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("peak", [0.0, 3.0, 6.1])
def test_an_angle_is_summarised_on_the_circle(seed, peak):
    angles = np.random.default_rng(seed).normal(peak, 0.2, (4, 2000, 1)) % (2 * np.pi)
    samples = Samples(Layout((Entry("phi", period=(0, 2 * np.pi)),)), angles)
    error = 0.2 / np.sqrt(8000)
    assert samples.mean()["phi"] == pytest.approx(peak, abs=4 * error)
    assert samples.median()["phi"] == pytest.approx(peak, abs=5 * error)
    assert samples.std()["phi"] == pytest.approx(0.2, abs=4 * error)
    np.testing.assert_allclose(samples.interval("phi"), [(peak - 0.2, peak + 0.2)], atol=0.04)
    assert samples.converged
    assert samples["phi"].min() >= 0


def test_access_by_name(samples):
    assert samples.parameters == ["S", "B[0]", "B[1]"]
    assert samples["B"].dims == ("chain", "draw", "B_dim_0")
    np.testing.assert_array_equal(samples["B[1]"], samples["B"][:, :, 1])
    np.testing.assert_array_equal(samples.dataset["value"].sel(parameter="S"), samples["S"])
    assert np.shares_memory(samples["B"].values, samples.dataset["value"].values)
    assert ("B" in samples, "B[1]" in samples, "b" in samples, list(samples)) == (
        True,
        True,
        False,
        ["S", "B"],
    )
    with pytest.raises(KeyError, match="Did you mean 'S'"):
        samples["s"]
    with pytest.raises(KeyError, match=r"such as 'B\[0\]'"):
        samples.interval("B")
    with pytest.raises(ValueError, match="read-only"):
        samples["S"].values[0, 0] = 1


def test_exports(samples):
    frame = samples.to_dataframe()
    assert list(frame) == ["S", "B[0]", "B[1]", "log_density", "weight"]
    assert frame.loc[(2, 7)].tolist() == [*samples.arrays.value[2, 7], -samples.arrays.value[2, 7, 0], 1]
    tree = samples.to_datatree()
    np.testing.assert_array_equal(tree["posterior"]["B"], samples["B"])
    np.testing.assert_array_equal(tree["sample_stats"]["lp"], samples.arrays.log_density)
    assert pickle.loads(pickle.dumps(samples)).summary() == samples.summary()
    with pytest.warns(UserWarning, match="ignores weights"):
        odd = Samples.from_arrays([[1, 2], [3, 4]], ["S/B", "chain"], weight=[1, 2]).to_datatree()
    assert len(odd["posterior"].data_vars) == 2


def test_from_arrays_copies_and_finds_arrays():
    values = np.zeros((5, 6))
    samples = Samples.from_arrays(values, ["m[0,0]", "m[0,1]", "m[1,0]", "m[1,1]", "k[1]", "k[2]"])
    values += 1
    assert samples["m"].shape == (1, 5, 2, 2)
    assert list(samples) == ["m", "k[1]", "k[2]"]
    assert not samples.mean().any()
    assert Samples.from_arrays(pd.DataFrame({"a": [1, 2], "b": [3, 4]})).parameters == ["a", "b"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": ["a"]}, "needs 2 names"),
        ({"parameters": ["a", "a"]}, "appears twice"),
        ({"weight": [1, -1, 1]}, "draw 1 of chain 0"),
        ({"weight": [1, np.nan, 1]}, "finite"),
        ({"weight": [0, 0, 0]}, "Every weight is 0"),
        ({"log_density": [1, 2]}, "one number per draw"),
        ({"parameters": ["a", "b"], "fixed": ["c"]}, "no parameter 'c'"),
        ({"values": [[1, 2], [3]]}, "rectangular"),
        ({"values": [[1j, 2]]}, "complex"),
    ],
)
def test_from_arrays_refuses_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        Samples.from_arrays(**{"values": np.ones((3, 2)), **options})


def test_vouching_for_a_density():
    foreign = Samples(Layout((Entry("a"),)), np.ones((1, 3, 1)), log_density=np.zeros((1, 3)))
    assert foreign.vouch_for_density().provenance.exact_density
    assert not foreign.provenance.exact_density
    assert foreign.vouch_for_density([1, 2, 3]).arrays.log_density.tolist() == [[1, 2, 3]]
    with pytest.raises(ValueError, match="no log-density"):
        Samples.from_arrays([1, 2]).vouch_for_density()


@pytest.mark.parametrize(
    "line",
    [
        lambda x, a, b: a + b * x,
        lambda b, a, t: a + b * t,
        lambda x, p: p.a + p["b"] * x,
        lambda p, x: p[0] + p[1] * x,
        lambda theta, t: np.polyval(theta[::-1], t),
    ],
)
def test_bands_of_a_straight_line(line):
    values = np.random.default_rng(4).normal([1, 2], [0.3, 0.4], (4, 2500, 2))
    x = np.array([0.0, 1.0, 2.0])
    result = Samples.from_arrays(values, ["a", "b"]).propagate(line, x, draws=2000)
    spread = np.hypot(0.3, 0.4 * x)
    tolerance = 4 * 1.5 / np.sqrt(2000)  # the 16% quantile's standard error is 1.5/sqrt(n)
    assert np.abs((result.central - 1 - 2 * x) / spread).max() < tolerance
    for sign, edge in zip((-1, 1), result.bands[0.683]):
        assert np.abs((edge - 1 - 2 * x) / spread - sign).max() < tolerance


@pytest.mark.parametrize("limit", [1000, 10_000])
def test_bands_honour_weights(limit):
    grid = np.linspace(-5, 15, 5000)
    samples = Samples.from_arrays(grid, ["a"], weight=stats.norm.pdf(grid, 2), independent=True)
    result = samples.propagate(lambda x, a: a, np.zeros(2), levels=[0.683], draws=limit)
    np.testing.assert_allclose([result.mean, *result.bands[0.683]], [[2, 2], [1, 1], [3, 3]], atol=0.01)


def test_a_misspelt_fit_argument_is_named(samples):
    with pytest.raises(bat.ModelError, match="Did you mean 'S'"):
        samples.propagate(lambda x, s, B: s * x, [1.0])
    with pytest.raises(bat.ModelError, match="Did you mean 'S'"):
        samples.propagate(lambda x, s: s * x, [1.0])


def test_a_fit_becomes_the_next_prior(samples):
    draws = samples.as_prior("B").sample(20_000, seed=1)
    np.testing.assert_allclose(draws.mean(axis=0), [2, 3], atol=4 * np.sqrt(3 / 4000 + 3 / 20_000))
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(np.sqrt(2 / 3), abs=0.03)
    assert bat.sample(bat.Prior(S=samples.as_prior("S")), draws=10, seed=1).parameters == ["S"]
    with pytest.warns(bat.ConvergenceWarning, match="doubtful"):
        Samples.from_arrays(samples.arrays.value[:, :50]).as_prior()


@pytest.mark.parametrize("outlier", [1e18, -1e18, -1e300])
def test_a_far_outlier_does_not_move_the_marginal_mode(outlier):
    values = np.append(np.random.default_rng(1).normal(5, 1, 20_000), outlier)
    assert Samples.from_arrays(values, ["a"]).marginal_mode()["a"] == pytest.approx(5, abs=0.4)
