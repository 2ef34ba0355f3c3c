"""AHMI on draws that carry only their log-density."""

from contextlib import suppress

import numpy as np
import pytest
from scipy import signal, special, stats

import batlab as bat
from batlab.model.layout import Entry, Layout
from batlab.results import Provenance
from batlab.validation import densities
from tests.evidence.cases import assert_right, codes, pull

COUNT = 12_000


def log_normal(x):
    return stats.norm.logpdf(x).sum(axis=-1)


def normal_draws(dimension, seed=0, count=COUNT):
    return np.random.default_rng(seed).normal(size=(count, dimension))


def integrate(values, log_density, **options):
    return bat.integrate(bat.Samples.from_arrays(values, log_density=log_density, **options))


def slow_chains(seed, shape=(4, 6000, 2), memory=0.9):
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise, axis=1)


@pytest.mark.parametrize("build", [densities.normal, densities.cauchy, densities.funnel])
@pytest.mark.parametrize("dimension", [1, 2, 8])
def test_the_papers_densities(build, dimension):
    density = build(dimension)
    values = density.sample(COUNT, seed=1)
    evidence = integrate(values, [density.log_likelihood(x) for x in values])
    assert_right(evidence, density.log_mass, 0.02)
    assert evidence.details["boxes"] >= 4
    assert 0.5 < evidence.details["share_of_samples_used"] <= 1
    assert min(evidence.details["halves"]) <= evidence.log_z <= max(evidence.details["halves"])


@pytest.mark.parametrize("layout", ["chains", "walkers flattened"])
def test_errors_allow_for_autocorrelation(layout):
    pulls = []
    for seed in range(20):
        y = slow_chains(seed, (4, 2000, 1) if layout == "chains" else (16, 600, 1))
        y = y if layout == "chains" else y.transpose(1, 0, 2).reshape(-1, 1)
        pulls.append(pull(integrate(np.exp(y), log_normal(y) - y.sum(axis=-1)), 0))
    assert 0.55 < np.sqrt(np.mean(np.square(pulls))) < 1.5  # chi-squared, 20 degrees of freedom, 99.7%


def test_units_and_a_huge_constant_only_shift_ln_z():
    x = normal_draws(3)
    plain = integrate(x, log_normal(x))
    moved = integrate(x * [1e-30, 1e30, 1] + [0, 0, 1e6], log_normal(x) + 1e7)
    assert_right(moved, 1e7, 0.01)
    assert moved.log_z - 1e7 == pytest.approx(plain.log_z, abs=plain.log_z_error)


def test_a_constant_density():
    x = np.random.default_rng(1).uniform(0, 2, (COUNT, 3))
    assert_right(integrate(x, np.zeros(COUNT)), np.log(8), 0.01)


@pytest.mark.parametrize("normal", [[1, 0, 0, 0], [1, -1, 0, 0], [1, -2, 3, 0.5]])
def test_a_flat_edge_in_any_direction(normal):
    x = normal_draws(4, count=2 * COUNT)
    x = x[x @ normal > 0]
    assert_right(integrate(x, log_normal(x)), np.log(0.5), 0.02)


def test_a_hole_in_the_support_is_doubted():
    x = normal_draws(4)
    x = x[np.hypot(x[:, 0], x[:, 1]) > 0.5]
    evidence = integrate(x, log_normal(x), parameters=list("abcd"))
    assert not evidence.reliable
    assert "a and b do not fill" in evidence.doubts[0]


def test_a_centred_hierarchy():
    y = normal_draws(8)
    scale = np.exp(1.5 * y[:, 1:2])
    x = np.column_stack([y[:, 0], scale, y[:, :1] + scale * y[:, 2:]])
    assert_right(integrate(x, log_normal(y) - np.log(1.5) - 7 * np.log(scale[:, 0])), 0, 0.02)


def test_a_shape_that_boxes_cannot_follow_is_doubted():
    y = normal_draws(3)
    x = np.column_stack([y[:, :2], y[:, 0] * y[:, 1] + y[:, 2] / 20])
    assert {"boxes_not_filled", "boxes_fit_poorly"} & set(codes(integrate(x, log_normal(y) + np.log(20))))


def test_a_log_density_that_is_not_the_draws_own_is_doubted():
    y = normal_draws(2)
    evidence = integrate(np.exp(0.3 * y), log_normal(y))  # the Jacobian is missing
    assert not evidence.reliable
    assert "not that of these draws" in evidence.doubts[0]


def test_two_far_modes():
    rng = np.random.default_rng(2)
    x = np.where(rng.random((COUNT, 1)) < 0.2, -50, 50) + normal_draws(3)
    assert_right(
        integrate(x, np.logaddexp(np.log(0.2) + log_normal(x + 50), np.log(0.8) + log_normal(x - 50))),
        0,
        0.01,
    )


def test_importance_weights_at_any_scale():
    x = 1.5 * normal_draws(3)
    weight = np.exp(log_normal(x) - log_normal(x / 1.5))
    first, second = (integrate(x, log_normal(x), weight=weight * s, independent=True) for s in (1, 2.0**-600))
    assert_right(first, 0, 0.02)
    assert first.log_z == second.log_z


def test_repeated_rows_are_the_same_as_weights():
    x = normal_draws(2)
    repeats = np.random.default_rng(3).integers(1, 5, COUNT)
    long = np.repeat(x, repeats, axis=0)
    assert integrate(long, log_normal(long)).log_z == pytest.approx(
        integrate(x, log_normal(x), weight=repeats).log_z, abs=1e-6
    )


def test_copies_of_draws_do_not_shrink_the_error():
    x = normal_draws(3, count=2000)
    copies = np.random.default_rng(4).permutation(np.tile(x, (20, 1)))
    evidence = integrate(copies, log_normal(copies))
    assert_right(evidence, 0, 0.05)
    assert evidence.log_z_error > 0.6 * integrate(x, log_normal(x)).log_z_error


def test_padding_of_weight_zero_is_ignored():
    x = normal_draws(2).reshape(4, -1, 2)
    weight = np.ones(x.shape[:2])
    x[0, 2000:], weight[0, 2000:] = np.nan, 0
    assert_right(integrate(x, log_normal(x), weight=weight), 0, 0.01)


def test_only_the_columns_that_span_the_posterior_count():
    rng = np.random.default_rng(5)
    p, phi = rng.dirichlet([1, 2, 3], COUNT), rng.vonmises(0, 3, COUNT) % (2 * np.pi)
    entries = Entry("p", (3,), simplex=True), Entry("phi", period=(0, 2 * np.pi))
    layout = Layout((*entries, Entry("c", role="fixed"), Entry("d", role="derived")))
    values = np.column_stack([p, phi, np.ones(COUNT), p[:, 0] * phi])[None]
    log_density = stats.dirichlet([1, 2, 3]).logpdf(p.T) + 3 * np.cos(phi)
    samples = bat.Samples(
        layout, values, log_density=log_density[None], provenance=Provenance(exact_density=True)
    )
    assert_right(bat.integrate(samples), np.log(2 * np.pi * special.i0(3)), 0.01)


@pytest.mark.parametrize(
    ("derive", "message"),
    [
        (lambda a, b: a + 2 * b, "c is a linear function"),
        (lambda a, b: np.exp(-a), "c is a function of a"),
        (lambda a, b: np.round(a + b), "c takes only whole values"),
    ],
)
def test_unmarked_derived_columns_are_refused(derive, message):
    x = normal_draws(2)
    with pytest.raises(bat.IntegrationError, match=message):
        integrate(np.column_stack([x, derive(*x.T)]), log_normal(x), parameters=list("abc"))


@pytest.mark.parametrize("derive", [np.multiply, np.hypot, lambda a, b: a**2, lambda a, b: a / (5 + b)])
def test_a_curved_derived_column_is_doubted(derive):
    x = normal_draws(2)
    evidence = integrate(np.column_stack([x, derive(*x.T)]), log_normal(x))
    assert not evidence.reliable
    assert "boxes_not_filled" in codes(evidence)


def test_a_foreign_log_density_needs_vouching():
    x = normal_draws(2)[None]
    samples = bat.Samples(Layout((Entry("x", (2,)),)), x, log_density=log_normal(x))
    assert "vouch_for_density" in bat.integrate(samples).doubts[0]
    assert_right(bat.integrate(samples.vouch_for_density()), 0, 0.01)


def test_unconverged_chains_are_doubted():
    x = normal_draws(2).reshape(4, -1, 2) + np.array([0, 0, 0, 1])[:, None, None]
    samples = bat.Samples.from_arrays(x, log_density=log_normal(x))
    evidence = bat.integrate(samples)
    assert not evidence.reliable
    assert "not converged" in evidence.doubts[0]
    assert evidence.findings[0] in samples.verdict.findings


def test_what_cannot_be_answered_names_a_way_out():
    x = normal_draws(2)
    with pytest.raises(bat.IntegrationError, match="no log-density"):
        integrate(x, None)
    with pytest.raises(bat.IntegrationError, match=r"at least \d+ draws.*QuasiMonteCarlo"):
        integrate(x[:20], log_normal(x[:20]))
    with pytest.raises(bat.IntegrationError, match="No parameter varies"):
        integrate(np.ones((500, 2)), np.zeros(500))
    with pytest.raises(bat.IntegrationError, match="Draw 7 of chain 0"):
        integrate(x, np.where(np.arange(COUNT) == 7, -np.inf, log_normal(x)))
    for algorithm in (bat.BridgeSampling(), bat.QuasiMonteCarlo()):
        with pytest.raises(bat.IntegrationError, match="Use AHMI"):
            bat.integrate(bat.Samples.from_arrays(x, log_density=log_normal(x)), algorithm)


@pytest.mark.filterwarnings("error")
def test_awkward_draws_get_an_evidence_or_an_integration_error():
    rng, answers = np.random.default_rng(0), 0
    spoilers = [
        lambda x: x,
        lambda x: np.exp(30 * x),
        lambda x: x / x[::-1, ::-1] ** 3,
        lambda x: np.round(x, 1),
        lambda x: np.maximum(x, 0.5),
        lambda x: np.cumsum(x, axis=1),
        lambda x: np.sort(x, axis=1) * 1e-150,
        lambda x: x + 100 * np.arange(len(x))[:, None, None],
    ]
    for spoil in spoilers:
        for shape in [(1, 90, 1), (300, 1, 2), (4, 60, 9), (3, 400, 3)]:
            x = rng.normal(size=shape)
            weight = rng.exponential(size=shape[:2]) if len(x) == 3 else None
            with suppress(bat.IntegrationError):
                evidence = integrate(spoil(x), log_normal(x) * (1e4 if len(x) == 4 else 1), weight=weight)
                answers += 1
                assert "text" not in codes(evidence)
                assert np.isfinite([evidence.log_z, evidence.log_z_error]).all()
    assert answers >= 8
