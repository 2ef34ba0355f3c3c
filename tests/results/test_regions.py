import numpy as np
import pytest
from scipy import stats

from batlab.results import Samples, regions
from tests.results.chains import autoregressive, repeating

UNIMODAL = {
    "normal": stats.norm(),
    "cauchy": stats.cauchy(),
    "flat": stats.uniform(),
    "piled on a bound": stats.expon(),
    "infinite at a bound": stats.chi2(1),
    "skewed": stats.lognorm(2),
}
CHAINS = {
    "few": lambda rng: rng.normal(size=(4, 100, 1)),
    "many": lambda rng: rng.normal(size=(4, 10_000, 1)),
    "repeating": lambda rng: repeating(rng, (4, 5000, 1)),
    "slow": lambda rng: autoregressive(rng, (4, 5000, 1), 0.98),
}


@pytest.mark.parametrize("shape", UNIMODAL)
@pytest.mark.parametrize("chains", CHAINS)
def test_one_mode_gives_one_piece_that_holds_the_level(shape, chains):
    rng = np.random.default_rng(0)
    for _ in range(3):
        values = UNIMODAL[shape].ppf(stats.norm.cdf(CHAINS[chains](rng)))
        samples = Samples.from_arrays(values, ["a"])
        for level in regions.LEVELS:
            [(low, high)] = samples.interval("a", level)
            assert np.mean((values >= low) & (values <= high)) == pytest.approx(level, abs=0.005)


@pytest.mark.parametrize(
    ("parts", "shares", "level", "pieces"),
    [
        ([stats.norm(-10, 0.1), stats.norm(10, 0.1)], [0.5, 0.5], 0.997, 2),
        ([stats.norm(-10, 0.1), stats.norm(10, 0.1)], [0.5, 0.5], 0.683, 2),
        ([stats.norm(-2, 1), stats.norm(2, 1)], [0.5, 0.5], 0.683, 2),
        ([stats.norm(-2, 1), stats.norm(2, 1)], [0.5, 0.5], 0.997, 1),
        ([stats.norm(0, 1), stats.norm(20, 1)], [0.9, 0.1], 0.683, 1),
        ([stats.norm(0, 1), stats.norm(20, 1)], [0.9, 0.1], 0.955, 2),
        ([stats.cauchy(-20, 2), stats.cauchy(20, 2)], [0.5, 0.5], 0.683, 2),
        ([stats.expon(0, 1), stats.norm(10, 1), stats.norm(20, 0.3)], [0.4, 0.4, 0.2], 0.9, 3),
    ],
)
def test_several_modes_give_the_exact_region(parts, shares, level, pieces):
    rng = np.random.default_rng(1)
    values = rng.permutation(np.concatenate([p.rvs(int(40_000 * s), rng) for p, s in zip(parts, shares)]))
    found = Samples.from_arrays(values, ["a"]).interval("a", level)
    assert len(found) == pieces
    held = sum(s * (p.cdf(high) - p.cdf(low)) for p, s in zip(parts, shares) for low, high in found)
    assert held == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / 40_000) + 0.001)
    grid, step = np.linspace(-200, 200, 400_001, retstep=True)
    falling = np.sort(sum(s * p.pdf(grid) for p, s in zip(parts, shares)))[::-1]
    shortest = step * np.searchsorted(np.cumsum(falling) * step, held)
    assert sum(high - low for low, high in found) == pytest.approx(shortest, rel=0.02)


def test_the_smallest_interval_is_steadier_than_the_shortest_window_of_draws():
    draws = np.sort(np.random.default_rng(3).normal(size=(200, 1000)), axis=1)
    ours = [regions.smallest_intervals(values, None, 0.683, 1000)[0][0] for values in draws]
    windows = draws[np.arange(200), (draws[:, 683:] - draws[:, :-683]).argmin(axis=1)]
    assert np.mean(ours) == pytest.approx(-1, abs=4 * np.std(ours) / np.sqrt(200))
    assert np.std(ours) < 0.85 * np.std(windows)


def test_the_four_kinds_on_an_exponential():
    exact = stats.expon()
    samples = Samples.from_arrays(exact.ppf((np.arange(20_000) + 0.5) / 20_000), ["a"], independent=True)
    top = samples.quantile(1)["a"]
    for kind, ends in {
        "smallest": (0, exact.ppf(0.9)),
        "upper": (0, exact.ppf(0.9)),
        "central": exact.interval(0.9),
        "lower": (exact.ppf(0.1), top),
    }.items():
        np.testing.assert_allclose(samples.interval("a", 0.9, kind), [ends], atol=1e-3)


def test_a_weighted_lattice_has_a_smooth_interval():
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-6, 6, 60)] * 2))
    weight = stats.norm.pdf(x) * (stats.norm.pdf(y, -3, 0.5) + stats.norm.pdf(y, 3, 0.5))
    samples = Samples.from_arrays(np.column_stack([x, y]), ["x", "y"], weight=weight, independent=True)
    np.testing.assert_allclose(samples.interval("x"), [(-1, 1)], atol=0.1)
    np.testing.assert_allclose(samples.interval("y"), [(-3.5, -2.5), (2.5, 3.5)], atol=0.1)


def test_counts_have_whole_ends():
    samples = Samples.from_arrays(np.random.default_rng(2).poisson(3.5, 20_000), ["n"])
    assert samples.interval("n") == [(2, 5)]


@pytest.mark.parametrize(("level", "kind"), [(68.3, "smallest"), (0, "central"), (0.9, "hdi")])
def test_a_wrong_level_or_kind_is_refused(level, kind):
    with pytest.raises(ValueError, match=r"0\.683|'smallest'"):
        Samples.from_arrays([1, 2, 3], ["a"]).interval("a", level, kind)
