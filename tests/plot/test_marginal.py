import numpy as np
import pytest
from scipy import stats

import batlab as bat
from batlab import plot
from batlab.model.layout import Entry, Layout
from batlab.plot.data.binning import choose_edges
from tests.plot.reading import columns, legend, marked, normal, notes, samples_of, shaded

# Evenly spaced probabilities give a distribution's draws with no noise.
SHUFFLED = np.random.default_rng(0).permutation((np.arange(40_000) + 0.5) / 40_000)
GAUSSIAN = samples_of(a=stats.norm.ppf(SHUFFLED))


@pytest.mark.parametrize("scale", [1, 1e-200, 1e12])
def test_weights_set_the_bars_the_mean_and_the_median(scale):
    figure = plot.marginal(samples_of(k=[0, 1, 2], weight=scale * np.array([0.1, 0.2, 0.7])))
    bars = columns(figure, "bars")
    assert bars["top"] == pytest.approx([0.1, 0.2, 0.7])
    assert (bars["left"] + bars["right"]) / 2 == pytest.approx([0, 1, 2])
    assert marked(figure, "mean") == pytest.approx([1.6])
    assert marked(figure, "median") == pytest.approx([2])
    assert shaded(figure, "68.3%") == pytest.approx((0.7, 1.5, 2.5))


def test_regions_of_a_gaussian_are_one_two_and_three_sigma_and_labelled_by_mass():
    figure = plot.marginal(GAUSSIAN, marks=())
    assert legend(figure) == ["68.3%", "95.5%", "99.7%"]
    for level, mass, sigmas in (("68.3%", 0.683, 1.0), ("95.5%", 0.272, 2.005), ("99.7%", 0.042, 2.968)):
        assert shaded(figure, level) == pytest.approx((mass, -sigmas, sigmas), abs=0.01)


@pytest.mark.parametrize("kind", ["smallest", "central", "upper", "lower"])
def test_shading_ends_where_the_table_says(kind):
    samples = samples_of(a=stats.beta(2, 5).ppf(SHUFFLED))
    figure = plot.marginal(samples, kind=kind, levels=0.9)
    ((low, high),) = samples.interval("a", 0.9, kind)
    last_edge = columns(figure, "bars")["right"][-1]
    assert shaded(figure, "90%") == pytest.approx((0.9, low, min(high, last_edge)), abs=2e-3)


def test_the_gap_between_two_modes_is_not_shaded():
    samples = samples_of(a=0.7 * stats.norm.ppf(SHUFFLED) + np.resize([-3, 3], SHUFFLED.size))
    region = columns(plot.marginal(samples), "region 68.3%")
    assert np.interp([-3, 0, 3], region["x"], region["y"]).astype(bool).tolist() == [True, False, True]


@pytest.mark.parametrize(("offset", "unit"), [(0, 1e-30), (0, 1e30), (6.23e7, 10)])
def test_units_and_offsets_only_rescale(offset, unit):
    plain = plot.marginal(GAUSSIAN)
    figure = plot.marginal(samples_of(a=offset + unit * stats.norm.ppf(SHUFFLED)))
    assert columns(figure, "bars")["top"] * unit == pytest.approx(columns(plain, "bars")["top"], abs=1e-3)
    assert (shaded(figure, "68.3%")[2] - offset) / unit == pytest.approx(1, abs=0.01)


def test_a_heavy_tail_is_cut_with_a_note_and_the_density_stays_true():
    figure = plot.marginal(samples_of(a=stats.cauchy.ppf(SHUFFLED)))
    bars = columns(figure, "bars")
    assert bars["mass"] == pytest.approx(
        stats.cauchy.cdf(bars["right"]) - stats.cauchy.cdf(bars["left"]), abs=1e-4
    )
    assert bars["right"][0] - bars["left"][0] < 1
    assert f"{1 - bars['mass'].sum():.1%} of a lies beyond" in notes(figure)


def test_a_narrow_view_gets_bins_of_its_own():
    bars = columns(plot.marginal(GAUSSIAN, x_range=(0, 1)), "bars")
    assert (bars["left"][0], bars["right"][-1]) == (0, 1)
    assert bars["top"] == pytest.approx(stats.norm.pdf((bars["left"] + bars["right"]) / 2), abs=0.003)


def test_a_small_distant_mode_is_not_taken_for_a_tail():
    values = np.concatenate([normal(9700), 60 + normal(300)])
    assert choose_edges(values, None, 40)[-1] > 60


def test_a_pile_on_a_bound_starts_at_the_bound_with_its_full_height():
    bars = columns(plot.marginal(samples_of(a=2 + stats.expon.ppf(SHUFFLED))), "bars")
    assert bars["left"][0] == pytest.approx(2, abs=1e-4)
    assert bars["top"].argmax() == 0


@pytest.mark.parametrize("axis", [np.linspace(0, 1, 97), stats.norm.ppf((np.arange(97) + 0.5) / 97)])
def test_a_grid_shows_no_comb(axis):
    top = columns(plot.marginal(samples_of(a=np.repeat(axis, 97))), "bars")["top"]
    slopes = np.diff(top.round(9))
    assert np.all(slopes[: top.argmax()] >= 0) and np.all(slopes[top.argmax() :] <= 0)


def test_an_angle_peaked_on_the_seam_is_one_peak():
    values = (0.2 * stats.norm.ppf(SHUFFLED)) % (2 * np.pi)
    samples = bat.Samples(Layout((Entry("phi", period=(0, 2 * np.pi)),)), values.reshape(4, -1, 1))
    figure = plot.marginal(samples, truth=2 * np.pi - 0.1, prior=bat.Prior(phi=bat.Periodic(0, 2 * np.pi)))
    assert shaded(figure, "68.3%") == pytest.approx((0.683, -0.2, 0.2), abs=0.005)
    assert marked(figure, "truth") == pytest.approx([-0.1])
    assert columns(figure, "prior")["y"] == pytest.approx(1 / (2 * np.pi))


def test_fixed_stuck_and_broken_columns_say_what_they_are():
    values = np.column_stack([np.full(100, 3.0), np.full(100, 0.5), np.resize([1, 2, 3, np.nan], 100)])
    samples = bat.Samples(
        Layout((Entry("f", role="fixed"), Entry("s"), Entry("d", role="derived"))), values[None]
    )
    assert notes(plot.marginal(samples, "f")) == "f is fixed at 3."
    assert notes(plot.marginal(samples, "s")) == "s never moves from 0.5."
    assert notes(plot.marginal(samples, "d")) == "d is not finite in 25% of the draws."
    assert columns(plot.marginal(samples, "d"), "bars")["mass"] == pytest.approx([0.25] * 3)


def test_priors_and_distributions_are_plotted_as_they_are():
    for subject in (bat.Prior(x=bat.Gamma(3, 1)), bat.Gamma(3, 1), stats.gamma(3)):
        bars = columns(plot.marginal(subject), "bars")
        expected = stats.gamma(3).cdf(bars["right"]) - stats.gamma(3).cdf(bars["left"])
        assert np.all(np.abs(bars["mass"] - expected) < 5 * np.sqrt(expected / 200_000))


def test_the_prior_overlay_is_exact_or_from_draws():
    prior = bat.Prior(m=bat.Normal([0, 1], [3, 4]), a=lambda m: bat.Normal(m[0], 4))
    samples = samples_of(**{name: normal(2000) for name in ("m[0]", "m[1]", "a")})
    exact = columns(plot.marginal(samples, "m[1]", prior=prior), "prior")
    assert exact["y"] == pytest.approx(stats.norm(1, 4).pdf(exact["x"]))
    drawn = columns(plot.marginal(samples, "a", prior=prior), "prior")
    middles = drawn["x"].reshape(-1, 2).mean(axis=1)
    assert drawn["y"][::2] == pytest.approx(stats.norm(0, 5).pdf(middles), rel=0.12)  # 2,000 draws a bin


def test_marks_of_a_skewed_posterior():
    samples = bat.sample(bat.Prior(x=bat.Gamma(3, 1)), draws=20_000, seed=1, progress=False)
    figure = plot.marginal(samples, marks=["marginal_mode", "global_mode"], truth={"x": 40}, prior=True)
    assert marked(figure, "global_mode") == pytest.approx([2], abs=1e-3)
    assert marked(figure, "marginal_mode") == [samples.marginal_mode()["x"]]
    assert figure.x_range.end > marked(figure, "truth")[0] == 40


def test_palettes_labels_and_options():
    figure = plot.marginal(
        GAUSSIAN, palette="bat", labels={"a": r"$\alpha$ (cm)"}, width=300, title="T", bins=7
    )
    assert [r.glyph.fill_color for r in figure.renderers[:3]] == ["#2ca02c", "#f5d800", "#e3322b"]
    assert (figure.xaxis[0].axis_label, figure.width, figure.title.text) == (r"$$\alpha$$ (cm)", 300, "T")
    assert len(columns(figure, "bars")["top"]) == 7
    assert plot.marginal(GAUSSIAN, labels={"a": "from $5 to $6"}).xaxis[0].axis_label == "from $5 to $6"


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: plot.marginal(GAUSSIAN, "aa"), KeyError, "Did you mean 'a'"),
        (lambda: plot.marginal(bat.Prior(B=bat.Normal(0, 1, shape=2)), "B"), KeyError, "is an array"),
        (lambda: plot.marginal(GAUSSIAN, levels=68), ValueError, "such as 0.683"),
        (lambda: plot.marginal(GAUSSIAN, kind="hdi"), ValueError, "'smallest'"),
        (lambda: plot.marginal(GAUSSIAN, marks="mode"), ValueError, "global_mode"),
        (lambda: plot.marginal(GAUSSIAN, palette="jet"), ValueError, "palette"),
        (lambda: plot.marginal(GAUSSIAN, bins=[1, 0]), ValueError, "edges"),
        (lambda: plot.marginal(GAUSSIAN, bins=0), ValueError, "bins"),
        (lambda: plot.marginal(GAUSSIAN, prior=True), ValueError, "do not know their prior"),
        (lambda: plot.marginal(GAUSSIAN, truth={"b": 1}), KeyError, "truth"),
        (lambda: plot.marginal(GAUSSIAN, labels=["a"]), TypeError, "labels is a dict"),
        (lambda: plot.marginal(normal(10)), TypeError, "from_arrays"),
        (
            lambda: plot.marginal(bat.Posterior(lambda x: -x, bat.Prior(x=bat.Uniform(0, 1)))),
            TypeError,
            "first",
        ),
    ],
)
def test_bad_input_names_the_remedy(call, error, words):
    with pytest.raises(error, match=words):
        call()
