"""The suite passes a right sampler and fails a biased one. CI runs all of it as `batlab validate`."""

import pytest

import batlab as bat
from batlab import cli
from batlab.validation import suite
from batlab.validation.densities import normal
from tests.samplers.mcmc.test_harness import Lenient


@pytest.mark.parametrize(("algorithm", "status"), [(bat.MetropolisHastings, 0), (Lenient, 1)])
def test_the_command_tells_right_from_biased(algorithm, status, monkeypatch, tmp_path, capsys):
    calibrate = suite._calibrate_hierarchy
    monkeypatch.setattr(suite, "MetropolisHastings", algorithm)
    monkeypatch.setattr(suite, "_cases", lambda full: [suite.Case(normal(2), "Metropolis")])
    monkeypatch.setattr(suite, "_calibrate_hierarchy", lambda simulations, seed: calibrate(10, seed))
    assert cli.main(["validate", "--report", str(tmp_path / "report.html")]) == status
    printed = capsys.readouterr().out
    assert "1.000 ± 0.003" in printed  # the paper's integral
    for quantity in ("variance of x[0]", "KS p-value of x[1]", "AHMI integral"):
        assert (f"Metropolis: {quantity}" in printed) == bool(status)
    assert "Kolmogorov-Smirnov" in (tmp_path / "report.html").read_text(encoding="utf-8")
