import numpy as np
import pytest
from scipy import signal, stats

import batlab as bat
from batlab import plot
from tests.plot.reading import columns, legend, normal, notes, panels, samples_of


def test_trace_shows_the_draws_it_claims_and_skips_padding():
    values, weight = normal(2, 2000), np.ones((2, 2000))
    weight[1, 1000:] = 0
    figure = plot.trace(samples_of(a=values, weight=weight))
    data = columns(figure, "trace")
    assert list(data["chain 0"]) == list(values[0, data["draw"].astype(int)])
    assert list(np.isnan(data["chain 1"])) == list(data["draw"] >= 1000)
    assert "One draw in 4 is shown." in notes(figure)


def test_many_chains_and_parameters_are_cut_with_a_note():
    layout = plot.trace(bat.Samples.from_arrays(normal(32, 20, 500)))
    assert len(panels(layout)) == 6
    assert "6 of 500 parameters" in notes(layout) and "8 of 32 chains" in notes(layout)


def rank_shares(samples):
    figure = plot.rank(samples)
    return np.concatenate([columns(figure, f"ranks {chain}")["share"] for chain in (0, 1)])


def test_ranks_of_separate_chains_fill_separate_halves():
    shares = rank_shares(samples_of(a=normal(2, 1000) + np.array([[0], [100]])))
    assert shares == pytest.approx([0.1] * 10 + [0] * 20 + [0.1] * 10)


def test_ranks_treat_weights_as_repeats():
    values = normal(2, 300)
    repeats = np.array([np.resize([1, 2, 6], 300), np.full(300, 3)])
    expanded = [np.repeat(chain, counts) for chain, counts in zip(values, repeats)]
    weighted = rank_shares(samples_of(a=values, weight=repeats))
    assert weighted == pytest.approx(rank_shares(samples_of(a=expanded)))


def test_autocorrelation_of_an_autoregressive_chain():
    chains = signal.lfilter([1], [1, -0.8], normal(2, 50_000))
    data = columns(plot.autocorrelation(samples_of(a=1e-30 * chains)), "autocorrelation")
    assert data["lag"][-1] >= 26
    assert data["chain 1"] == pytest.approx(0.8 ** data["lag"], abs=0.04)  # 4 of Bartlett's errors


def test_autocorrelation_treats_whole_weights_as_repeats():
    values, repeats = normal(500), np.resize([1, 2, 6], 500)
    weighted = plot.autocorrelation(samples_of(a=values, weight=repeats), max_lag=10)
    plain = plot.autocorrelation(samples_of(a=np.repeat(values, repeats)), max_lag=10)
    expected = columns(plain, "autocorrelation")["chain 0"]
    assert columns(weighted, "autocorrelation")["chain 0"] == pytest.approx(expected)
    assert "only if they are repeats" in notes(weighted)


def line(x, a, b):
    return a + b * x


def test_bands_of_a_line_are_its_exact_quantiles():
    a, b = normal(2, 2000)
    x = np.array([3.0, 0.0, -2.0])
    figure = plot.fit(samples_of(a=a, b=b), line, x)
    curves = columns(figure, "curves")
    assert list(curves["x"]) == [-2, 0, 3]
    assert curves["high1"] == pytest.approx(np.quantile(a + b * curves["x"][:, None], 0.9775, axis=1))
    assert legend(figure) == ["median", "68.3%", "95.5%", "99.7%"]


def test_the_best_fit_is_the_least_squares_line():
    x = np.linspace(0, 1, 10)
    y = 1 + 2 * x + 0.3 * normal(10)
    prior = bat.Prior(a=bat.Uniform(-20, 20), b=bat.Uniform(-20, 20))
    posterior = bat.Posterior(lambda a, b: bat.Normal(line(x, a, b), 0.3).logpdf(y).sum(), prior)
    figure = plot.fit(bat.sample(posterior, draws=1000, seed=1, progress=False), line, data=(x, y, 0.3))
    curves = columns(figure, "curves")
    assert curves["central"] == pytest.approx(np.polyval(np.polyfit(x, y, 1), curves["x"]), abs=1e-3)
    assert columns(figure, "data")["high"] == pytest.approx(y + 0.3)
    assert legend(figure)[:2] == ["data", "best fit"]
    assert legend(plot.fit(prior, line, x))[0] == "median"


def test_counts_get_poisson_intervals():
    figure = plot.fit(samples_of(a=normal(50), b=normal(50)), line, histogram=([0, 4], [0, 1, 3]))
    data = columns(figure, "data")
    assert (list(data["x"]), data["low"][0]) == ([0.5, 2], 0)
    assert stats.poisson.cdf([0, 4], data["high"]) == pytest.approx(stats.norm.sf(1))
    assert stats.poisson.sf(3, data["low"][1]) == pytest.approx(stats.norm.sf(1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Say where"),
        ({"data": ([1, 2], [1])}, "equally long"),
        ({"data": ([1, 2], [1, 2], [1, -1])}, "negative"),
        ({"histogram": ([0, 1, 2], [5, 6])}, "one more edge"),
    ],
)
def test_bad_data_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        plot.fit(samples_of(a=normal(50), b=normal(50)), line, **options)
