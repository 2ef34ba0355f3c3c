import re

import numpy as np
import pytest
from scipy import integrate, stats

from batlab import demo
from batlab.cli import main


def exact_log_z(events, signal):
    """By quadrature: given the other parameters, each detector's rate is a one-dimensional integral."""

    def nodes(low, high, count):
        x, w = np.polynomial.legendre.leggauss(count)
        return low + (high - low) * (x + 1) / 2, w / 2

    rates = np.exp(np.linspace(np.log(0.05), np.log(60), 240))
    (scale, w_scale), (m, w_m), (sigma, w_sigma) = nodes(0, 100, 30), nodes(0, 10, 24), nodes(0.1, 1, 10)
    S, w_S = nodes(0, 10, 30) if signal else (np.zeros(1), np.ones(1))
    centre = np.log(m)[:, None, None] - sigma[:, None] ** 2 / 2
    prior = stats.norm.pdf(np.log(rates), centre, sigma[:, None])
    prior *= integrate.trapezoid(np.eye(rates.size), np.log(rates))
    product = 1.0
    for index, (exposure, efficiency) in enumerate(zip(demo.EXPOSURE, demo.EFFICIENCY)):
        energies = events.energy[events.detector == index]
        b, s = exposure * rates, exposure * efficiency * S[:, None, None]
        likelihood = stats.poisson.pmf(energies.size, b + s) * np.ones((scale.size, 1))
        for energy in energies:
            background = stats.expon.pdf(energy, scale=scale[:, None])
            likelihood *= (b * background + s * stats.norm.pdf(energy, 100, 2)) / (b + s)
        product = product * np.einsum("slr,mgr->slmg", likelihood, prior, optimize=True)
    return np.log(np.einsum("slmg,s,l,m,g->", product, w_S, w_scale, w_m, w_sigma))


def test_the_demo_prints_both_summaries_and_the_true_bayes_factor(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("Converged:") == 2
    events = demo.simulate(1)
    exact = [exact_log_z(events, signal) for signal in (False, True)]
    for (log_z, error), expected in zip(re.findall(r"ln Z = (\S+) ± (\S+)", printed), exact, strict=True):
        assert abs(float(log_z) - expected) < 4 * float(error) < 0.1
    value, error = re.search(r"Bayes factor: (\S+) ± (\S+)", printed).groups()
    assert abs(float(value) - np.exp(exact[1] - exact[0])) < 4 * float(error)
    assert f"Bayes factor: {value}" in (tmp_path / "batlab-demo.html").read_text("utf-8")


def test_the_data_follow_the_seed():
    assert np.array_equal(demo.simulate(2).energy, demo.simulate(2).energy)
    assert not np.array_equal(demo.simulate(2).energy, demo.simulate(3).energy)


@pytest.mark.parametrize(
    ("arguments", "words"), [(["--report", "a.nc"], ".html"), (["--seed", "-1"], "seed")]
)
def test_bad_arguments_stop_the_demo_before_it_samples(arguments, words, capsys):
    assert main(["demo", *arguments]) == 1
    printed = capsys.readouterr()
    assert words in printed.err and not printed.out
