"""Modes, their masses, and intervals in pieces, on draws whose mixture is known."""

import numpy as np
import pytest
from scipy import stats

import batlab as bat
from batlab.model.layout import Entry, Layout
from tests.io.examples import SUFFIXES
from tests.results.mixtures import aliases, labelled, rotated_modes, spike_on_slab


def test_labels_give_masses_and_the_recorded_tops(tmp_path):
    samples = labelled(
        [0.3, 0.7, 1e-9], [[-4.0, 1], [5, 2], [9, 9]], [0.1, 0.3, 0.1], np.random.default_rng(0)
    )
    modes = samples.modes
    assert list(modes) == ["mass", "mass_error", "log_density", "point"]
    assert (abs(modes["mass"] - [0.7, 0.3]) < 4 * modes["mass_error"]).all()
    assert modes["point"][0]["x"].tolist() == [5, 2]
    assert modes["log_density"][1] == pytest.approx(np.log(0.3 / (2 * np.pi * 0.01)))
    for suffix in SUFFIXES:
        bat.save(samples, tmp_path / f"a{suffix}")
        assert (
            bat.load(tmp_path / f"a{suffix}").modes.drop(columns="point").equals(modes.drop(columns="point"))
        )
    assert samples.take(np.s_[:, ::2]).modes["point"][1]["x"].tolist() == [-4, 1]


@pytest.mark.parametrize("stay", [0.0, 0.9])
def test_the_errors_of_the_masses_are_calibrated(stay):
    rngs = map(np.random.default_rng, range(60))
    found = [labelled([0.8, 0.2], [[0.0], [9]], [1, 1], rng, stay=stay).modes.iloc[0] for rng in rngs]
    pulls = [(mode["mass"] - 0.8) / mode["mass_error"] for mode in found]
    assert np.std(pulls) == pytest.approx(1, abs=4 / np.sqrt(2 * len(pulls)))


@pytest.mark.parametrize("seed", range(12))
def test_unlabelled_draws_are_clustered(seed):
    samples, masses = rotated_modes(np.random.default_rng(seed))
    modes = samples.modes
    assert len(modes) == len(masses)
    assert (abs(modes["mass"] - masses) < 4 * modes["mass_error"]).all()


def ring(rng):
    angle, radius = rng.uniform(0, 7 * 2 * np.pi, 8000), rng.normal(size=8000)
    return (1 + radius[:, None] / 100) * np.c_[np.cos(angle), np.sin(angle)], -(radius**2) / 2


SINGLE = {
    "normal": lambda rng: (rng.normal(size=(4000, 60)), None),
    "Cauchy": lambda rng: (rng.standard_cauchy((8000, 4)), None),
    "uniform": lambda rng: (rng.random((8000, 3)), None),
    "log-uniform": lambda rng: (np.exp(rng.uniform(-9, 9, (8000, 2))), None),
    "banana": lambda rng: (np.c_[x := rng.normal(size=8000), x**2 + rng.normal(0, 0.01, 8000)], None),
    "funnel": lambda rng: (np.c_[v := rng.normal(0, 3, 8000), np.exp(v / 2) * rng.normal(size=8000)], None),
    "counts": lambda rng: (np.c_[rng.poisson(2, 8000), rng.normal(size=8000).round(1)], None),
    "repeats": lambda rng: (rng.normal(size=(800, 2)).repeat(rng.geometric(0.1, 800), axis=0), None),
    "ring": ring,
}


@pytest.mark.parametrize("shape", SINGLE)
def test_one_mode_stays_one(shape):
    for seed in range(5):
        values, log_density = SINGLE[shape](np.random.default_rng(seed))
        samples = bat.Samples.from_arrays(values, log_density=log_density)
        assert samples.modes[["mass", "mass_error"]].to_numpy().tolist() == [[1, 0]]


def test_weighted_draws_and_angles():
    angle = np.random.default_rng(0).uniform(0, 1, (1, 20_000, 1))
    weight = sum(
        m * stats.vonmises.pdf(2 * np.pi * (angle[..., 0] - c), 60) for m, c in ((0.4, 0), (0.6, 0.5))
    )
    samples = bat.Samples(Layout((Entry("phase", period=(0.0, 1.0)),)), angle, weight=weight)
    modes = samples.replace(independent=True).modes
    assert len(modes) == 2 and abs(modes["mass"][0] - 0.6) < 4 * modes["mass_error"][0] < 0.05
    assert modes["point"][0]["phase"] == pytest.approx(0.5, abs=0.01)


def test_the_summary_has_a_few_modes_and_the_search():
    samples = aliases(np.random.default_rng(0))[0]
    for shown in (samples.summary(), samples.summary()._repr_html_()):
        assert f"{len(samples.modes) - 5} more" in shown and "mass (%)" in shown
        assert "Search for modes: thorough. In 12,000 calls" in shown
    samples.metadata["search"] = "for dark matter"
    assert "Search" not in samples.summary()
    assert bat.Samples.from_arrays(np.empty((2, 0, 3))).modes.empty


@pytest.mark.parametrize("level", [0.683, 0.955])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("problem", [aliases, spike_on_slab])
def test_smallest_intervals_resolve_narrow_modes(problem, seed, level):
    """Against the exact region: the mass held is right, and the length is at most a little greater."""
    samples, masses, centres, widths = problem(np.random.default_rng(seed))
    ends = np.array(samples.interval("x[0]", level))
    held = np.diff(stats.norm.cdf(ends[..., None], centres, widths) @ masses).sum()
    exact = np.random.default_rng(9).choice(len(masses), 20_000, p=masses)
    exact = np.random.default_rng(9).normal(centres[exact], widths[exact])
    density = np.sort(stats.norm.pdf(exact[:, None], centres, widths) @ masses)[::-1]
    length = (1 / density[: int(level * len(exact))]).sum() / len(exact)
    assert held == pytest.approx(level, abs=0.03)
    assert np.diff(ends).sum() < 1.3 * length
