"""What a run says, where, and how often."""

import os
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import pytest

import batlab as bat
from batlab.api import sampling
from tests.samplers.models import QUIET, assert_same_bits, brief, gaussian, length, opaque, plain, wait_for


@pytest.mark.parametrize(
    ("wrap", "algorithm"),
    [
        (lambda x: x, None),
        (opaque, None),
        (lambda x: x, bat.PriorImportance()),
        (lambda x: x, bat.Nested(live_points=200)),
    ],
    ids=["traced", "python", "importance", "nested"],
)
def test_nan_counts_as_zero_density_with_one_warning(wrap, algorithm):
    posterior = bat.Posterior(lambda x: 0.1 * np.log(2 - wrap(x)), bat.Prior(x=bat.Normal(0, 1)))
    with pytest.warns(bat.ConvergenceWarning, match=r"NaN at [\d,]+ points, such as x=[2-9]") as caught:
        samples = bat.sample(posterior, algorithm, seed=1, progress=False)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert samples.draws.column(0).max() < 2
    assert "NaN at" in str(samples.verdict)


def test_on_failure_warns_raises_or_ignores():
    options = {"draws": 30, "seed": 1, "progress": False}
    with pytest.warns(bat.ConvergenceWarning, match="ESS") as caught:
        warned = bat.sample(gaussian(), **options)
        bat.runs()[-1].result()
    assert len(caught) == 1
    with pytest.raises(bat.ConvergenceError, match="ESS"):
        bat.sample(gaussian(), on_failure="raise", **options)
    assert_same_bits(bat.runs()[-1].snapshot(), warned)
    with warnings.catch_warnings(action="error"):
        assert not bat.sample(gaussian(), on_failure="ignore", **options).converged
        assert bat.sample(gaussian(), on_failure="raise", seed=1).converged


def test_a_background_run_keeps_its_warnings_from_other_threads(capfd):
    def grumble():
        if threading.current_thread() is not threading.main_thread():
            warnings.warn("the solver is stiff", UserWarning, stacklevel=1)

    with warnings.catch_warnings(record=True, action="always") as elsewhere:
        run = bat.start(plain(grumble), brief(), draws=20, seed=1, threads=2)
        warnings.warn("from the other cell", UserWarning, stacklevel=1)
        wait_for(lambda: run.ended)
    assert [str(warning.message) for warning in elsewhere] == ["from the other cell"]
    assert run.messages[0] == "UserWarning: the solver is stiff"
    assert "ESS" in run.messages[1]
    assert capfd.readouterr().out == ""
    with pytest.warns() as caught:
        run.result()
    assert [warning.category for warning in caught] == [UserWarning, bat.ConvergenceWarning]


def test_each_run_gets_a_warning_that_python_shows_only_once():
    posterior = plain(lambda: warnings.warn("extrapolating", UserWarning, stacklevel=1))
    with warnings.catch_warnings(record=True, action="default") as elsewhere:
        for _ in range(2):
            run = bat.start(posterior, bat.PriorImportance(), draws=200, seed=1)
            wait_for(lambda: run.ended)  # noqa: B023
            assert run.messages == ["UserWarning: extrapolating"]
    assert not elsewhere


def test_the_bar_shows_for_long_runs_only(capsys, monkeypatch):
    bat.sample(gaussian(), draws=100, seed=1, **QUIET)
    capsys.readouterr()
    monkeypatch.setattr("batlab.progress.QUIET_SECONDS", 1000)
    options = {"draws": 10**6, "max_time": 0.5, "seed": 1, "on_failure": "ignore"}
    slow = plain(lambda: time.sleep(1e-4))
    bat.sample(slow, bat.PriorImportance(), **options)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("batlab.progress.QUIET_SECONDS", 0)
    bat.sample(slow, bat.PriorImportance(), progress=False, **options)
    assert capsys.readouterr().err == ""
    threads = threading.active_count()
    bat.sample(slow, bat.PriorImportance(), **options)
    assert "/1,000,000" in capsys.readouterr().err
    assert threading.active_count() <= threads


def test_the_first_run_says_once_that_it_compiles(capsys, monkeypatch):
    monkeypatch.setattr(sampling, "_announced", set())
    monkeypatch.setattr(bat.NUTS, "is_compiled", lambda self: False)
    for _ in range(2):
        bat.sample(gaussian(), draws=10, seed=1, **QUIET)
    assert capsys.readouterr().err.count("once per install") == 1


def test_a_backend_that_is_wrong_only_at_the_posterior_is_replaced():
    def log_likelihood(x):
        is_plain = x.__class__.__name__ != "Symbolic"  # tells a number from a traced value
        return -0.5 * ((x - 3) / 0.01) ** 2 + np.where(abs(x - 3) < 0.05, 200 * (x - 3) * is_plain, 0.0)

    posterior = bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-100, 100)))
    assert posterior.backend == "traced"
    samples = bat.sample(posterior, bat.MetropolisHastings(), draws=2000, seed=1, **QUIET)
    assert samples.metadata["backend"] == "python"
    assert length(samples) == 2000
    assert samples.arrays.value.mean() == pytest.approx(3.02, abs=0.003)


def test_data_that_cannot_be_copied_must_not_move(tmp_path):
    file = tmp_path / "centre.txt"
    file.write_text("0")
    posterior = bat.Posterior(
        lambda a: -0.5 * (a - float(file.read_text())) ** 2, bat.Prior(a=bat.Normal(0, 3))
    )
    run = bat.start(posterior, brief(), draws=100, seed=1, **QUIET)
    run.result()
    file.write_text("1")
    with pytest.raises(bat.ModelError, match="no longer"):
        run.extend(100).result()


def test_a_script_may_end_while_its_run_goes_on(tmp_path):
    script = (
        "import batlab as bat; from tests.samplers.models import *\n"
        f"run = bat.start(gaussian(), draws=ENDLESS, checkpoint={str(tmp_path / 'run')!r})\n"
        "wait_for_draws(run, 50)"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert length(bat.load(tmp_path / "run")) >= 50


@pytest.mark.skipif(os.name != "posix", reason="makes folders unwritable the POSIX way")
def test_it_works_uncached_where_no_folder_is_writable(tmp_path):
    blocked = tmp_path / "file"
    blocked.touch()  # nothing can be made below a file, even by root
    environment = os.environ | {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserWideCacheLocator",
        "HOME": str(blocked),
        "XDG_CACHE_HOME": str(blocked),
    }
    script = "import batlab as bat; print(bat.sample(bat.Normal(0, 1), draws=9).arrays.value.shape)"
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    assert (ended.stdout.strip(), ended.stderr) == ("(4, 9, 1)", "")
