"""Threads, those of BLAS included, fit the quota."""

import threading

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import batlab as bat
from batlab.workers.blas import limited_blas
from tests.samplers.models import ENDLESS, QUIET, gaussian, our_threads, plain, wait_for_draws


@pytest.fixture
def blas_threads():
    """A function giving the BLAS thread counts, which start at 8, as on a large host."""
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)

    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    if not libraries:
        pytest.skip("threadpoolctl cannot control this BLAS")
    with threadpool_limits(8, user_api="blas"):
        yield lambda: {library.num_threads for library in libraries}


def test_a_run_fits_a_quota_of_two_and_puts_the_settings_back(blas_threads, monkeypatch):
    monkeypatch.setattr("batlab.execution.dispatcher.available_cpus", lambda: 2)
    seen = set()

    def look():
        if threading.current_thread() is not threading.main_thread():
            seen.update(blas_threads())

    bat.sample(plain(look), bat.PriorImportance(), draws=4, threads=2, **QUIET)
    assert seen == {1}
    assert blas_threads() == {8}

    run = bat.start(gaussian(), draws=ENDLESS, seed=1, **QUIET)
    wait_for_draws(run, 1000)
    assert len(our_threads()) == 2
    run.stop(wait=True)
    assert blas_threads() == {8}


def test_overlapping_limits_end_in_any_order(blas_threads):
    first, second = limited_blas(1), limited_blas(2)
    first.__enter__()
    second.__enter__()
    assert blas_threads() == {1}
    first.__exit__(None, None, None)
    assert blas_threads() == {2}
    second.__exit__(None, None, None)
    assert blas_threads() == {8}
