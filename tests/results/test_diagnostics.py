import numpy as np
import pytest
from arviz_stats.base import array_stats

from batlab.results import Samples
from batlab.results.diagnostics import chains as diagnostics
from tests.results.chains import autoregressive, repeating

CHAINS = {
    "independent": lambda rng: rng.normal(size=(4, 1000)),
    "antithetic": lambda rng: autoregressive(rng, (4, 1000), -0.5),
    "correlated": lambda rng: autoregressive(rng, (4, 9000), 0.9),
    "slow enough for the FFT": lambda rng: autoregressive(rng, (2, 60_000), 0.999),
    "repeating": lambda rng: repeating(rng, (4, 10_000, 1))[:, :, 0],
    "heavy tails": lambda rng: rng.standard_cauchy((3, 500)),
    "a hundred decades": lambda rng: np.exp(30 * autoregressive(rng, (4, 1000), 0.5)),
    "counts": lambda rng: rng.poisson(6, (4, 1000)).astype(float),
    "one chain shifted": lambda rng: rng.normal(size=(4, 2000)) + np.array([[0], [0], [0], [1]]),
    "one chain wider": lambda rng: rng.normal(size=(4, 2000)) * np.array([[1], [1], [1], [3]]),
    "halves as long as a block": lambda rng: autoregressive(rng, (2, 2 * 2052), 0.8),
    "short": lambda rng: rng.integers(1 << 20, size=(4, 20)) / 1024,  # exact, so both see the same ties
}


@pytest.mark.parametrize("kind", CHAINS)
def test_agrees_with_arviz_stats(kind):
    chains = CHAINS[kind](np.random.default_rng(1))
    axes = {"chain_axis": 0, "draw_axis": 1}
    found = diagnostics.diagnose(chains)
    assert found.r_hat == pytest.approx(array_stats.rhat(chains, **axes), rel=1e-4)
    assert found.ess_bulk == pytest.approx(array_stats.ess(chains, method="bulk", **axes), rel=1e-3)
    assert found.ess_tail == pytest.approx(
        array_stats.ess(chains, method="tail", prob=0.05, **axes), rel=1e-3
    )
    assert diagnostics.ess_of_mean(chains) == pytest.approx(
        array_stats.ess(chains, method="mean", **axes), 1e-3
    )


@pytest.mark.parametrize(
    ("scale", "offset"), [(1e-30, 0), (1e30, 0), (1e-200, 0), (1e200, 0), (1, 1e9), (-1, 0)]
)
def test_units_and_offsets_change_nothing(scale, offset):
    values = autoregressive(np.random.default_rng(2), (4, 2000, 2), 0.7)
    plain, moved = Samples.from_arrays(values), Samples.from_arrays(values * scale + offset)
    for method in ("bulk", "tail", "geyer", "sokal"):
        np.testing.assert_allclose(moved.ess(method), plain.ess(method), rtol=1e-4, equal_nan=False)
    for method in ("rank", "gelman_rubin"):
        np.testing.assert_allclose(moved.r_hat(method), plain.r_hat(method), rtol=1e-6, equal_nan=False)
    assert moved.brooks_gelman() == pytest.approx(plain.brooks_gelman())
    assert moved.verdict == plain.verdict
    np.testing.assert_allclose(moved.std(), plain.std() * abs(scale), rtol=1e-6)
    np.testing.assert_allclose(moved.corr(), plain.corr(), atol=1e-6)


@pytest.mark.parametrize("method", ["bulk", "geyer", "sokal"])
def test_ess_of_a_known_process(method):
    samples = Samples.from_arrays(autoregressive(np.random.default_rng(3), (4, 25_000, 1), 0.8))
    # Sokal's variance of the time over a window of five times: 2 (2 x 45 + 1)/N, or 4.3% as an error.
    assert samples.ess(method).iloc[0] == pytest.approx(100_000 / 9, rel=4 * 0.043)


def test_the_papers_statistics_follow_their_formulas():
    values = np.random.default_rng(5).normal(size=(4, 50, 3)) @ np.triu(np.ones((3, 3)))
    within = np.mean([np.cov(chain.T) for chain in values], axis=0)
    between = np.cov(values.mean(axis=1).T)
    samples = Samples.from_arrays(values)
    np.testing.assert_allclose(samples.r_hat("gelman_rubin"), 49 / 50 + np.diag(between) / np.diag(within))
    largest = np.linalg.eigvals(np.linalg.solve(within, between)).real.max()
    assert samples.brooks_gelman() == pytest.approx(49 / 50 + 5 / 4 * largest)


@pytest.mark.parametrize("scale", [1, 0.1, 1e-30])
def test_repeat_counts_are_diagnosed_as_the_chains_they_stand_for(scale):
    whole = repeating(np.random.default_rng(6), (4, 8000, 2))
    starts = [np.flatnonzero(np.diff(chain[:, 0], prepend=np.nan)) for chain in whole]
    values, weight = np.zeros((4, max(map(len, starts)), 2)), np.zeros((4, max(map(len, starts))))
    for chain, rows in enumerate(starts):
        values[chain, : rows.size], weight[chain, : rows.size] = (
            whole[chain, rows],
            np.diff(rows, append=8000),
        )
    counted, expanded = Samples.from_arrays(values, weight=weight * scale), Samples.from_arrays(whole)
    for estimate in ("r_hat", "ess", "mean", "std", "median", "cov"):
        np.testing.assert_allclose(
            getattr(counted, estimate)(), getattr(expanded, estimate)(), rtol=1e-9, equal_nan=False
        )


def test_padding_is_ignored_and_the_longer_chain_is_seen_whole():
    values = np.random.default_rng(7).normal(size=(2, 3000, 1))
    weight = np.ones((2, 3000))
    values[1, 1000:], weight[1, 1000:] = np.nan, 0
    samples = Samples.from_arrays(values, weight=weight)
    assert samples.converged
    assert samples.ess().iloc[0] == pytest.approx(4000, rel=0.2)
    values[0, :500] += 3
    assert not Samples.from_arrays(values, weight=weight).converged


def test_importance_weights_give_kishs_ess():
    rng = np.random.default_rng(8)
    values = rng.normal(size=(20_000, 1))
    weight = np.exp(-4 * values[:, 0] ** 2)
    kish = weight.sum() ** 2 / (weight**2).sum()
    assert Samples.from_arrays(values, weight=weight, independent=True).ess().iloc[0] == pytest.approx(kish)
    assert Samples.from_arrays(values, weight=weight).ess().iloc[0] == pytest.approx(kish, rel=0.1)


def test_weights_that_make_chains_disagree_are_seen():
    values = np.random.default_rng(10).normal(size=(4, 5000, 1))
    shifts = np.array([[0.5], [0.5], [0.5], [-0.5]])
    assert Samples.from_arrays(values, weight=np.exp(0.5 * values[:, :, 0])).converged
    assert Samples.from_arrays(values, weight=np.exp(shifts * values[:, :, 0])).r_hat().iloc[0] > 1.05


def test_one_dominant_weight_leaves_one_effective_draw():
    weight = np.full(4000, 1e-12)
    weight[7] = 1
    samples = Samples.from_arrays(np.random.default_rng(11).normal(size=4000), weight=weight)
    assert samples.ess().iloc[0] == pytest.approx(1, rel=0.2)
    assert not samples.converged


def test_threads_give_the_same_numbers(monkeypatch):
    monkeypatch.setattr(diagnostics, "available_cpus", lambda: 3)
    values = repeating(np.random.default_rng(9), (4, 6000, 3))
    threaded = diagnostics.diagnose_columns(lambda column: values[:, :, column], [0, 1, 2], 24_000)
    assert threaded == [diagnostics.diagnose(values[:, :, column]) for column in range(3)]
    assert np.isfinite(threaded).all()


def test_unknown_method_is_refused():
    with pytest.raises(ValueError, match="'geyer'"):
        Samples.from_arrays(np.arange(10.0)).ess("geier")
