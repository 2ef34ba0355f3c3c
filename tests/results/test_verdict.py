import numpy as np
import pytest

from batlab.model.layout import Entry, Layout
from batlab.results import Provenance, Samples
from batlab.results.findings.finding import as_finding
from tests.results.chains import autoregressive, repeating


def healthy(columns=2, draws=1000):
    return np.random.default_rng(0).normal(size=(4, draws, columns))


def wrapped(values, roles=("free", "free"), **options):
    return Samples(Layout(tuple(Entry(name, (), role) for name, role in zip("ab", roles))), values, **options)


def doubts(samples):
    assert not samples.converged
    assert "Not converged" in samples.summary()
    return " ".join(samples.verdict.doubts)


@pytest.mark.parametrize(
    ("make", "runs"),
    [
        (lambda rng: autoregressive(rng, (4, 1000, 10), 0.3), 100),
        (lambda rng: autoregressive(rng, (4, 1000, 5), 0.55), 100),
        (lambda rng: repeating(rng, (4, 12_000, 3)), 30),
        (lambda rng: autoregressive(rng, (4, 1000, 1000), 0.4), 3),
    ],
)
def test_healthy_runs_raise_few_false_alarms(make, runs):
    rng = np.random.default_rng(1)
    assert sum(not Samples.from_arrays(make(rng)).converged for _ in range(runs)) <= 0.04 * runs


@pytest.mark.parametrize("columns", [1, 1000])
def test_a_chain_off_by_half_a_standard_deviation_is_caught(columns):
    values = healthy(columns)
    values[2, :, -1] += 0.5
    assert f"disagree on x[{columns - 1}]" in doubts(Samples.from_arrays(values))


def test_a_drift_common_to_all_chains_is_caught():
    assert "disagree" in doubts(Samples.from_arrays(healthy() + np.linspace(0, 1, 1000)[:, None]))


@pytest.mark.parametrize("positions", [[1.0] * 4, [1.0, 2.0, 3.0, 4.0], [0.0] * 4])
def test_frozen_chains_get_no_ess(positions):
    samples = Samples.from_arrays(np.tile(np.array(positions)[:, None, None], (1, 1000, 1)), ["a"])
    assert "a never moved in 4 of 4 chains" in doubts(samples)
    assert all(samples.ess(method).isna().all() for method in ("bulk", "tail", "geyer", "sokal"))
    assert not samples.r_hat()["a"] < 1.01


def test_one_chain_frozen_at_the_centre_is_caught():
    values = healthy()
    values[1, :, 1] = 0.0
    samples = wrapped(values)
    assert "b never moved in 1 of 4 chains" in doubts(samples)
    assert samples.ess().isna().tolist() == [False, True]


def test_a_chain_that_froze_halfway_is_caught():
    values = healthy()
    values[1, 400:, 1] = 0.0
    assert "disagree on b" in doubts(wrapped(values))


def test_fixed_is_skipped_and_stuck_is_a_doubt():
    values = healthy(3)
    values[:, :, :2] = 3.0
    samples = Samples.from_arrays(values, ["held", "jammed", "fine"], fixed=["held"])
    assert "jammed" in doubts(samples)
    assert "held" not in doubts(samples)
    assert ["held", "3", "fixed"] in [line.split() for line in samples.summary().splitlines()]
    assert Samples.from_arrays(values, ["held", "jammed", "fine"], fixed=["held", "jammed"]).converged


def test_a_constant_derived_value_is_not_stuck():
    values = healthy()
    values[:, :, 1] = 1.0
    assert wrapped(values, ("free", "derived")).converged


def test_separate_modes_suggest_a_thorough_search():
    values = healthy(1) * 0.1 + np.array([-10, 10, 10, -10])[:, None, None]
    samples = Samples.from_arrays(values, ["a"])
    assert "separate modes of a" in doubts(samples)
    assert "thorough" in doubts(samples)
    assert "Run longer" not in doubts(samples) and "Take more draws" not in doubts(samples)
    assert len(samples.interval("a")) == 2


def test_few_effective_draws_ask_for_more():
    assert "more draws" in doubts(wrapped(autoregressive(np.random.default_rng(2), (4, 1000, 2), 0.95)))


@pytest.mark.parametrize("shape", [(4, 0), (0, 0), (4, 1), (1, 3), (4, 4), (1, 5)])
def test_very_few_draws_are_not_converged_and_break_nothing(shape):
    samples = wrapped(np.random.default_rng(3).normal(size=(*shape, 2)))
    assert "draw" in doubts(samples)
    for estimate in ("mean", "std", "median", "marginal_mode", "r_hat", "ess", "cov", "corr"):
        assert len(getattr(samples, estimate)()) == 2
    assert (
        len(samples.ess("geyer"))
        == len(samples.r_hat("gelman_rubin"))
        == len(samples.quantile([0.1, 0.9]))
        == 2
    )
    assert len(samples.interval("a")) == min(1, shape[1])
    assert len(samples.to_dataframe()) == shape[0] * shape[1]
    assert samples["a"].shape == samples.dataset.weight.shape == shape
    assert "tabular" in samples.summary().to_latex()


def test_one_chain_can_converge_with_a_note():
    samples = wrapped(healthy(draws=4000)[:1])
    assert samples.converged
    assert "one chain" in samples.verdict.notes[0]


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("draw", [0, 500, 1000])
@pytest.mark.parametrize("independent", [False, True])
def test_a_value_that_is_not_finite_is_reported(bad, draw, independent):
    values, provenance = healthy(draws=1001), Provenance(independent=independent)
    values[2, draw, 1] = bad
    assert "b are NaN or infinite" in doubts(wrapped(values, provenance=provenance))
    derived = wrapped(values, ("free", "derived"), provenance=provenance)
    assert derived.converged
    assert "b are NaN or infinite" in derived.summary()


def test_a_partial_run_says_whether_anything_else_is_wrong():
    def notes(values):
        return " ".join(wrapped(values, provenance=Provenance(partial=True)).verdict.notes)

    assert "pass every other check" in notes(healthy())
    assert "pass every other check" not in notes(healthy()[:, :20])


def test_the_runs_own_doubts_count():
    assert "partial" in doubts(wrapped(healthy(), provenance=Provenance(partial=True)))
    assert (
        doubts(wrapped(healthy(), provenance=Provenance(findings=(as_finding("Not tuned."),))))
        == "Not tuned."
    )
    noted = wrapped(healthy(), provenance=Provenance(findings=(as_finding("Slow backend.", "note"),)))
    assert noted.converged
    assert noted.summary().count("Slow backend.") == 1


def test_hamiltonian_statistics_reach_the_verdict():
    def first(count):
        return np.arange(4000).reshape(4, 1000) < count

    assert "80 of 4,000 steps were divergent" in doubts(
        wrapped(healthy(), statistics={"diverging": first(80)})
    )
    rng = np.random.default_rng(4)
    assert "BFMI" in doubts(wrapped(healthy(), statistics={"energy": autoregressive(rng, (4, 1000), 0.97)}))
    mild = {
        "diverging": first(2),
        "reached_max_treedepth": first(400),
        "energy": autoregressive(rng, (4, 1000), 0.5),
    }
    verdict = wrapped(healthy(), statistics=mild).verdict
    assert verdict.converged
    assert ["divergent" in verdict.notes[0], "tree depth" in verdict.notes[1], len(verdict.notes)] == [
        True,
        True,
        2,
    ]


def test_resampled_draws_are_not_judged_as_hamiltonian_steps():
    steps = wrapped(healthy(), statistics={"diverging": np.ones((4, 1000), bool)})
    assert [finding.code for finding in steps.verdict.findings] == ["many_divergences"]
    assert steps.replace(ess_limit=4000).verdict.findings == ()


def test_independent_draws_are_judged_by_their_weights_alone():
    grid = np.linspace(-5, 5, 2000)
    assert Samples.from_arrays(grid, weight=np.exp(-(grid**2) / 2), independent=True).converged
    assert "ESS" in doubts(Samples.from_arrays(grid, weight=np.exp(-500 * grid**2), independent=True))
    resampled = wrapped(healthy(), provenance=Provenance(independent=True, ess_limit=30))
    assert "ESS" in doubts(resampled)
    assert resampled.ess().tolist() == [30, 30]


def test_chains_that_are_copies_are_a_doubt():
    values = np.random.default_rng(1).normal(size=(4, 1000, 2))
    assert Samples.from_arrays(values).converged
    values[3] = values[1]
    assert "copies" in Samples.from_arrays(values).verdict.doubts[0]
