"""Checkpoints: resuming to the same bits, and files that are cut short, damaged or someone else's."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pytest

import batlab as bat
from batlab.execution.jobs import resuming, saver
from batlab.io.checkpoint import log as checkpoint_log
from batlab.io.checkpoint.reading import Checkpoint
from tests.execution.kills import survives_kills
from tests.samplers.models import (
    ENDLESS,
    QUIET,
    assert_same_bits,
    brief,
    gaussian,
    length,
    opaque,
    plain,
    wait_for_draws,
)

FIXTURE = Path(__file__).with_name("version_1.checkpoint")


def hierarchical():
    y = np.array([2.0, -1.0, 4.0, 0.5, 3.0])
    prior = bat.Prior(
        mu=bat.Normal(0, 5), tau=bat.HalfNormal(3), theta=lambda mu, tau: bat.Normal(mu, tau, shape=5)
    )
    return bat.Posterior(lambda theta: -0.5 * np.sum(((y - theta) / 0.1) ** 2), prior)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.fixture
def eager_saves(monkeypatch):
    monkeypatch.setattr(saver, "SHORTEST_INTERVAL", 0.0)
    monkeypatch.setattr(saver, "_LONGEST_INTERVAL", 0.0)
    monkeypatch.setattr(saver, "_WORK_PER_SAVE", 0)


def record_ends(path):
    with path.open("rb") as file:
        return [record.end for record in checkpoint_log.read_records(file, path)]


@pytest.mark.usefixtures("eager_saves")
@pytest.mark.parametrize(
    ("build", "algorithm", "options"),
    [
        (hierarchical, bat.NUTS(keep_burn_in=True), {"draws": 300}),
        (gaussian, bat.MetropolisHastings(convergence=bat.BrooksGelman()), {"target_ess": 1500, "thin": 2}),
        (gaussian, bat.HMC(), {"draws": 200, "init": {"a": np.float32(1), "b": 0}}),
        (gaussian, bat.ParallelTempering(), {"draws": 100, "chains": 2, "search": "quick"}),
        (plain, brief(), {"draws": 60}),
        (gaussian, bat.Sobol(), {"draws": 5000}),
        (gaussian, bat.Nested(live_points=30, tolerance=1), {}),
        (gaussian, bat.Nested(live_points=30, tolerance=1, batch=3), {}),
    ],
    ids=["nuts", "metropolis", "hmc", "tempering", "python", "sobol", "nested", "nested in batches"],
)
def test_a_run_resumes_from_any_moment_to_the_same_bits(path, build, algorithm, options):
    options = {"seed": 2**100 + 1, **options, **QUIET}
    unbroken = bat.sample(build(), algorithm, **options)
    assert_same_bits(bat.sample(build(), algorithm, checkpoint=path, **options), unbroken)
    whole, ends = path.read_bytes(), record_ends(path)
    assert len(ends) > 8
    had_draws = set()
    for index in np.linspace(1, len(ends) - 1, 7, dtype=int):
        path.write_bytes(whole[: ends[index] + 9 * index])  # with the start of a record that a kill cut off
        had_draws.add(length(bat.load(path)) > 0)
        resumed = bat.resume(path, build(), progress=False).result()
        assert_same_bits(resumed, unbroken)
        assert (resumed.algorithm, resumed.seed) == (algorithm, unbroken.seed)
        assert (resumed.verdict, resumed.metadata) == (unbroken.verdict, unbroken.metadata)
        if unbroken.burn_in is not None:
            assert_same_bits(resumed.burn_in, unbroken.burn_in)
        assert_same_bits(bat.load(path), unbroken)
    assert had_draws == {False, True}


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [(bat.Nested(live_points=30), {}), (brief(prior_draws=400), {"draws": 20})],
    ids=["nested", "in the search"],
)
def test_a_resumed_run_repeats_no_call(path, algorithm, options):
    def count():
        calls.append(None)
        if len(calls) == fatal[0]:
            raise MemoryError

    calls, fatal, options = [], [0], options | {"seed": 1, **QUIET}
    unbroken = bat.sample(plain(count), algorithm, **options)
    needed, fatal[0] = len(calls), 300
    calls.clear()
    with pytest.raises(MemoryError):
        bat.sample(plain(count), algorithm, checkpoint=path, **options)
    assert_same_bits(bat.resume(path, plain(count), progress=False).result(), unbroken)
    assert len(calls) < needed + 30  # a binding and an audit make a few


def test_under_other_software_the_stored_densities_recognise_the_model(path, monkeypatch):
    def rewritten(centre):
        """`gaussian` with another graph, as another compiler would make it."""
        return bat.Posterior(lambda a, b: -((a - centre) ** 2) / 2 - 2 * (b + 2) ** 2, gaussian().prior)

    first = bat.sample(gaussian(), draws=50, seed=1, checkpoint=path, **QUIET)
    with pytest.raises(bat.ModelError, match="changed since"):
        bat.resume(path, rewritten(1.0))
    monkeypatch.setattr(resuming, "software_digest", lambda: "a later release")
    with pytest.raises(bat.ModelError, match="changed since"):
        bat.resume(path, rewritten(1.001))
    assert_same_bits(bat.resume(path, rewritten(1.0)).result(), first)


def test_killed_processes_resume_to_the_same_bits(tmp_path):
    assert survives_kills(tmp_path, kills=2, seed=1) == 2


def test_a_stopped_run_loads_as_partial_and_a_finished_one_can_be_extended(path):
    run = bat.start(gaussian(), draws=ENDLESS, seed=1, checkpoint=path, **QUIET)
    wait_for_draws(run, 50)
    run.stop()
    stopped = run.result()
    assert_same_bits(bat.load(path), stopped)
    assert bat.load(path).provenance.partial
    path.unlink()

    done = bat.sample(gaussian(), draws=1000, seed=1, checkpoint=path)
    loaded = bat.load(path.rename(path.with_suffix(".nc")))  # by content, whatever the suffix
    assert (loaded.algorithm, loaded.seed, loaded.layout) == (done.algorithm, 1, done.layout)
    assert loaded.verdict == done.verdict
    longer = bat.resume(path.with_suffix(".nc"), gaussian()).extend(500).result()
    assert_same_bits(longer, bat.sample(gaussian(), draws=1500, seed=1))
    assert_same_bits(bat.load(path.with_suffix(".nc")), longer)


def test_a_save_costs_the_same_however_long_the_run_is(path):
    run = bat.start(gaussian(), bat.MetropolisHastings(), draws=1000, seed=1, checkpoint=path, **QUIET)
    growth = []
    for draws in (100, 100_000, 100):
        run.result()
        before = path.read_bytes()
        run.extend(draws).result()
        assert path.read_bytes().startswith(before)
        growth.append(path.stat().st_size - len(before))
    assert growth[2] < 1.5 * growth[0]


def test_a_changed_model_is_refused_and_the_file_is_left_alone(path, tmp_path):
    bat.sample(gaussian(), draws=50, seed=1, checkpoint=path, **QUIET)
    before = path.read_bytes()
    other_prior = bat.Prior(a=bat.Normal(0, 11), b=bat.Uniform(-8, 8))
    for changed in (gaussian(1.0 + 1e-12), bat.Posterior(lambda a, b: -(a**2), other_prior), plain()):
        with pytest.raises(bat.ModelError, match="changed since"):
            bat.resume(path, changed)
    assert path.read_bytes() == before


def test_a_change_in_a_file_that_the_likelihood_reads_is_refused(path, tmp_path):
    file = tmp_path / "height.txt"
    file.write_text("0")

    def log_likelihood(a):  # the file matters only where the posterior is
        return -0.5 * ((opaque(a) - 2) / 0.001) ** 2 + (abs(a - 2) < 0.01) * float(file.read_text())

    posterior = bat.Posterior(log_likelihood, bat.Prior(a=bat.Normal(0, 3)))
    bat.sample(posterior, brief(), draws=20, seed=1, init={"a": 2.0}, checkpoint=path, **QUIET)
    file.write_text("1")
    with pytest.raises(bat.ModelError, match="changed since"):
        bat.resume(path, posterior)


def test_no_file_is_overwritten(path, tmp_path):
    path.touch()
    bat.sample(gaussian(), draws=50, seed=1, checkpoint=str(path), **QUIET)
    thesis = tmp_path / "thesis.tex"
    thesis.write_text("three years of work")
    for existing, message in ((path, "batlab.resume"), (thesis, "not a checkpoint")):
        before = existing.read_bytes()
        with pytest.raises(FileExistsError, match=message):
            bat.start(gaussian(), checkpoint=existing)
        assert existing.read_bytes() == before
    with pytest.raises(FileNotFoundError):
        bat.start(gaussian(), checkpoint=tmp_path / "no such folder" / "run")


def test_two_runs_never_write_to_one_file(path):
    first = bat.start(gaussian(), draws=100, seed=1, checkpoint=path, **QUIET)
    first.result()
    second = bat.resume(path, gaussian()).extend(50).result()
    with pytest.warns(RuntimeWarning, match="another run"):
        assert length(first.extend(200).result()) == 300
    assert_same_bits(bat.load(path), second)


def test_a_full_disk_leaves_the_file_whole_and_the_draws_in_memory(path, monkeypatch):
    def no_space(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    run = bat.start(gaussian(), draws=100, seed=1, checkpoint=path, **QUIET)
    run.result()
    before = path.read_bytes()
    with monkeypatch.context() as full, pytest.warns(RuntimeWarning, match="No space left"):
        full.setattr(checkpoint_log.os, "fsync", no_space)
        assert length(run.extend(100).result()) == 200
    assert path.read_bytes() == before
    run.extend(100).result()
    assert_same_bits(bat.load(path), bat.sample(gaussian(), draws=300, seed=1, **QUIET))


VERSION_AT = len(checkpoint_log.MAGIC)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "empty"),
        (lambda data: data[:10], "truncated"),
        (lambda data: data[:200], "truncated"),
        (lambda data: b"a,b\n1,2\n", "not one"),
        (lambda data: data[:VERSION_AT] + b"\2" + data[VERSION_AT + 1 :], "version 2, newer"),
        (lambda data: data[:100] + b"?" + data[101:], "damaged at byte"),
        (lambda data: data[: VERSION_AT + 9] + b"\1" + data[VERSION_AT + 10 :], "damaged at byte"),
    ],
)
def test_a_file_that_cannot_be_resumed_says_why(path, spoil, message):
    path.write_bytes(spoil(FIXTURE.read_bytes()))
    with pytest.raises(bat.FileFormatError, match=message):
        bat.resume(path, gaussian())


@pytest.mark.parametrize("tail", [b"\0" * 500, b"\1\2\3"])
def test_what_a_power_cut_leaves_after_the_last_record_is_passed_over(path, tail):
    path.write_bytes(FIXTURE.read_bytes() + tail)
    assert Checkpoint(path).end == FIXTURE.stat().st_size


def test_format_version_1_still_loads(path):
    samples = bat.load(shutil.copy(FIXTURE, path))
    assert (samples.parameters, samples.seed, samples.algorithm) == (["a", "b"], 7, bat.PriorImportance())
    a, b = samples.arrays.value.reshape(2 * 16, 2).T
    log_likelihood = -0.5 * ((a - 1) ** 2 + ((b + 2) / 0.5) ** 2)
    np.testing.assert_allclose(samples.arrays.weight.ravel(), np.exp(log_likelihood - log_likelihood.max()))
    log_prior = bat.Normal(0, 10).logpdf(a) - np.log(16)
    np.testing.assert_allclose(samples.arrays.log_density.ravel(), log_likelihood + log_prior)
