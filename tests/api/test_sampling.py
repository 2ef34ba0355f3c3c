"""Defaults, and the errors that wrong arguments get before any sampling."""

import numpy as np
import pytest

import batlab as bat
from batlab import memory
from tests.samplers.models import QUIET, gaussian, opaque, plain


def test_default_names_what_would_be_used():
    prior = bat.Prior(x=bat.Normal(0, 1))
    stepped = bat.Posterior(lambda x: np.where(x > 0, 0.0, -1.0), prior)
    with_gradient = bat.Posterior(lambda x: -(opaque(x) ** 2), prior, gradient=lambda x: {"x": -2 * x})
    samples = bat.sample(gaussian(), draws=10, seed=1, **QUIET)
    assert samples.algorithm == bat.default(bat.sample, gaussian()) == bat.NUTS()
    assert bat.default(bat.start, plain()) == bat.default(bat.sample, stepped) == bat.MetropolisHastings()
    assert bat.default(bat.sample, with_gradient) in (bat.NUTS(), bat.MetropolisHastings())
    assert bat.default(bat.sample, prior) == bat.default(bat.sample, bat.Normal(0, 1)) == bat.IID()
    assert bat.default(bat.sample, samples) == bat.Resample()
    assert bat.default(bat.integrate, samples) == bat.AHMI()
    assert bat.default(bat.find_mode, gaussian()) == bat.LBFGS()
    with pytest.raises(TypeError, match=r"default\(sample, posterior\)"):
        bat.default(print, prior)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"draws": 0}, ValueError, "draws must be a whole number of at least 1"),
        ({"draws": 2.5}, ValueError, "draws"),
        ({"draws": "many"}, TypeError, "draws"),
        ({"chains": True}, TypeError, "chains"),
        ({"thin": -1}, ValueError, "thin"),
        ({"threads": 0}, ValueError, "threads"),
        ({"seed": -1}, ValueError, "seed"),
        ({"target_ess": float("nan")}, ValueError, "target_ess"),
        ({"max_time": 0}, ValueError, "max_time"),
        ({"on_failure": "shrug"}, ValueError, "on_failure"),
        ({"checkpoint": True}, TypeError, "checkpoint"),
        ({"executor": "process"}, ValueError, '"processes"'),
        ({"executor": 4}, TypeError, "executor"),
        ({"init": {"a": 0, "b": 99}}, bat.ModelError, "outside the support"),
        ({"algorithm": bat.NUTS}, TypeError, r"NUTS\(\)"),
        ({"algorithm": 1000}, TypeError, "draws=1000"),
        ({"algorithm": bat.AHMI()}, TypeError, "must be a sampler"),
        ({"algorithm": bat.IID()}, TypeError, "ignore the likelihood"),
        ({"algorithm": bat.Resample()}, TypeError, "works on Samples"),
        ({"algorithm": bat.Sobol(), "thin": 2}, ValueError, "no use for thin="),
        ({"algorithm": bat.Nested(), "draws": 10}, ValueError, "live_points"),
        ({"draws": 1e12}, MemoryError, r"take \d+ TB.*thin="),
    ],
)
def test_wrong_arguments_are_refused_at_once(options, error, message):
    before = bat.runs()
    with pytest.raises(error, match=message):
        bat.start(gaussian(), **options)
    assert bat.runs() == before


def test_wrong_targets_are_refused():
    with pytest.raises(bat.ModelError, match="Give it a prior"):
        bat.sample(lambda x: -(x**2))
    with pytest.raises(TypeError, match="only be resampled"):
        bat.sample(bat.sample(bat.Normal(0, 1)), bat.NUTS())
    with pytest.raises(TypeError, match="extend"):
        bat.sample(bat.runs()[-1])


def test_a_likelihood_that_is_zero_nearly_everywhere_needs_init():
    window = bat.Posterior(
        lambda x: np.where(abs(x - 0.3) < 5e-10, 0.0, -np.inf), bat.Prior(x=bat.Normal(0, 1))
    )
    with pytest.raises(bat.ModelError, match="init="):
        bat.sample(window, seed=1, progress=False)
    samples = bat.sample(window, bat.MetropolisHastings(), draws=100, init={"x": 0.3}, seed=1, **QUIET)
    assert np.abs(samples.arrays.value - 0.3).max() < 5e-10


def test_sizes_may_be_whole_floats_and_numpy_integers():
    samples = bat.sample(gaussian(), draws=1e2, chains=np.int32(3), thin=2.0, seed=np.int64(1), **QUIET)
    assert samples.arrays.value.shape == (3, 100, 2)
    assert samples.metadata["thin"] == 2


def test_the_memory_limit_covers_extensions(monkeypatch):
    monkeypatch.setattr("batlab.execution.store.memory_limit", lambda: 1_000_000)
    run = bat.start(bat.Normal(0, 1), draws=10_000, seed=1)
    with pytest.raises(MemoryError, match="1 MB of memory"):
        run.extend(1000)
    assert run.result().arrays.value.shape == (4, 10_000, 1)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/jobs/17", {"jobs/17/memory.max": "max", "jobs/memory.max": "2000", "memory.max": "3000"}),
        ("5:cpu:/\n4:memory:/docker/abc", {"memory/memory.limit_in_bytes": "2000"}),
    ],
    ids=["cgroup v2", "cgroup v1"],
)
def test_a_containers_limit_is_found(tmp_path, membership, files):
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert min(memory._cgroup_limits(tmp_path / "cgroup", tmp_path)) == 2000
