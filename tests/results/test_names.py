"""The methods of Samples take the names of parameters, and name what else is wrong."""

import numpy as np
import pandas as pd
import pytest

import batlab as bat

VALUES = np.random.default_rng(0).normal(size=(2, 1500, 4)) * [1, 2, 3, 4]
SAMPLES = bat.Samples.from_arrays(VALUES, ["mu", "c[0]", "c[1]", "tail"])
ASKED, FLAT = ["c", "mu"], ["c[0]", "c[1]", "mu"]


@pytest.mark.parametrize("method", ["mean", "std", "median", "marginal_mode", "r_hat", "ess"])
def test_estimates_of_some_parameters(method):
    estimate = getattr(SAMPLES, method)
    for chosen in (estimate(ASKED), estimate(names=ASKED), estimate("c", "mu"), estimate(pd.Index(FLAT))):
        pd.testing.assert_series_equal(chosen, estimate()[FLAT])
    assert estimate("mu") == estimate()["mu"]
    with pytest.raises(KeyError, match="'mu'"):
        estimate(["muu"])


def test_names_go_with_other_arguments():
    assert SAMPLES.quantile(0.9, "mu") == SAMPLES.quantile("mu", 0.9) == np.quantile(VALUES[:, :, 0], 0.9)
    assert list(SAMPLES.quantile([0.1, 0.9], ASKED)) == FLAT
    assert SAMPLES.ess("tail")["mu"] == SAMPLES.ess("mu", "tail") != SAMPLES.ess("mu")
    pd.testing.assert_frame_equal(SAMPLES.cov(ASKED), SAMPLES.cov().loc[FLAT, FLAT])
    assert SAMPLES.interval(ASKED, 0.9) == {name: SAMPLES.interval(name, 0.9) for name in FLAT}
    assert list(SAMPLES.to_dataframe(ASKED)) == [*FLAT, "log_density", "weight"]
    assert SAMPLES[ASKED]["c"].shape == (2, 1500, 2)
    assert repr(SAMPLES.as_prior(["mu"])) == repr(SAMPLES.as_prior("mu"))


def test_a_summary_of_some_parameters_keeps_the_verdict_on_all():
    summary = SAMPLES.summary(ASKED, 0.9, "central")
    pd.testing.assert_frame_equal(
        summary.to_dataframe(), SAMPLES.summary(0.9, "central").to_dataframe().loc[FLAT]
    )
    assert "c[0]" not in SAMPLES.summary("mu", level=0.5) + SAMPLES.summary(["mu"]).to_latex()
    stuck = bat.Samples.from_arrays(VALUES * [1, 1, 1, 0], SAMPLES.parameters)
    assert "Not converged" in stuck.summary(["mu"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SAMPLES.summary("muu"), "no parameter 'muu'"),
        (lambda: SAMPLES.summary("central"), "level must be a probability"),
        (lambda: SAMPLES.summary([0.68, 0.95]), "level must be a probability"),
        (lambda: SAMPLES.summary(max_rows="all"), "max_rows must be"),
        (lambda: SAMPLES.interval("mu", "95%"), "level must be a probability"),
        (lambda: SAMPLES.interval(0.9), "no parameter 0.9"),
        (lambda: SAMPLES[0], "no parameter 0"),
        (lambda: SAMPLES[:100], "no parameter"),
    ],
)
def test_other_slips_are_named(call, message):
    with pytest.raises((KeyError, ValueError), match=message):
        call()
