import numpy as np
import pytest
from scipy.signal import lfilter

import batlab as bat
from batlab.model.layout import Entry, Layout
from batlab.widgets.tracking import batches
from batlab.widgets.tracking.monitor import Monitor, thinned


def autoregressive(rho, draws, seed=0):
    noise = np.random.default_rng(seed).normal(size=(4, draws + 2000, 1))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=1)[:, 2000:]


def live(values, **options):
    return Monitor().read(bat.Samples.from_arrays(values, **options), exact=False)


@pytest.mark.parametrize(("rho", "draws"), [(0.0, 250), (-0.5, 100_000), (0.9, 3000), (0.99, 200_000)])
def test_the_live_ess_is_that_of_all_the_draws(rho, draws):
    truth = 4 * draws * (1 - rho) / (1 + rho)
    ratios = [live(autoregressive(rho, draws, seed)).ess[0] / truth for seed in range(6)]
    # One estimate from some 800 batches is good to about 15%.
    assert np.mean(ratios) == pytest.approx(1, abs=4 * 0.15 / np.sqrt(6))


def test_a_growing_run_reads_as_it_would_all_at_once_and_each_draw_only_once(monkeypatch):
    samples = bat.Samples.from_arrays(autoregressive(0.8, 50_000))
    whole = Monitor().read(samples, exact=False)
    rows, add = [], batches._add_batches
    monkeypatch.setattr(batches, "_add_batches", lambda new, *rest: (rows.append(len(new)), add(new, *rest)))
    monitor = Monitor()
    for draws in (0, 3, 17, 255, 257, 1000, 1001, *range(5000, 50_001, 5000)):
        stepwise = monitor.read(samples.take(np.s_[:, :draws]), exact=False)
    np.testing.assert_allclose(stepwise, whole, rtol=1e-9)
    assert sum(rows) < 1.05 * 4 * 50_000


def test_live_r_hat_is_the_split_one_and_sees_a_stray_chain():
    values = autoregressive(0.5, 2048)
    values[0] += 1
    halves = values.reshape(8, 1024)
    ratio = halves.mean(axis=1).var(ddof=1) / halves.var(axis=1, ddof=1).mean()
    reading = live(values)
    assert reading.r_hat[0] == pytest.approx(np.sqrt(1023 / 1024 + ratio), rel=1e-9)
    assert reading.r_hat[0] > 1.05 and reading.ess[0] < 100
    assert (reading.mean[0], reading.std[0]) == pytest.approx((values.mean(), values.std()))


@pytest.mark.parametrize(("unit", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e9)])
def test_units_and_offsets_change_nothing(unit, offset):
    values = autoregressive(0.5, 2048)
    plain, moved = live(values), live(values * unit + offset)
    assert moved.std / unit == pytest.approx(plain.std, rel=1e-5)
    np.testing.assert_allclose([moved.r_hat, moved.ess], [plain.r_hat, plain.ess], rtol=1e-5)


@pytest.mark.parametrize("frozen", [slice(1), slice(1, 2), slice(None)])
def test_no_ess_is_claimed_beside_a_frozen_chain(frozen):
    values = autoregressive(0.0, 1000)
    values[frozen] = 0.3
    assert np.isnan(live(values).ess[0])


def test_an_angle_on_the_seam_keeps_its_width():
    angles = 0.2 * autoregressive(0.0, 1024) % (2 * np.pi)
    samples = bat.Samples(Layout((Entry("phi", period=(0, 2 * np.pi)),)), angles)
    reading = Monitor().read(samples, exact=False)
    assert (reading.mean[0], reading.std[0]) == pytest.approx((0, 0.2), abs=4 * 0.2 / 64)


def test_a_run_that_starts_afresh_is_read_afresh():
    monitor = Monitor()
    monitor.read(bat.Samples.from_arrays(autoregressive(0, 1024)), exact=False)
    again = autoregressive(0, 512, seed=1) + 5
    assert monitor.read(bat.Samples.from_arrays(again), exact=False).mean[0] == pytest.approx(again.mean())


def test_the_history_is_what_was_shown_on_the_way():
    samples = bat.Samples.from_arrays(autoregressive(0.5, 256))
    history = Monitor().history(samples, 0)
    earlier = Monitor().read(samples.take(np.s_[:, : int(history["draws"][10])]), exact=False)
    assert history["draws"][-1] == 256
    assert history["r_hat"][10] == pytest.approx(earlier.r_hat[0])


@pytest.mark.parametrize("draws", [1, 250, 251, 10**7])
def test_thinning_is_bounded_and_copies_nothing(draws):
    values = np.broadcast_to(0.0, (4, draws, 1))
    kept = thinned(bat.Samples(Layout((Entry("x"),)), values), 1000).arrays.value
    assert min(4 * draws, 500) <= kept.size <= 1004
    assert np.shares_memory(kept, values)
