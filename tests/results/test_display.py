import math

import numpy as np
import pytest

from batlab.results import BayesFactor, Evidence, Mode, Samples
from batlab.results.text.formatting import format_estimate, format_intervals

MARKUP = "<b>a&b</b>"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0561, "1.235 ± 0.056"),
        (0.99996, 0.0999, "1.00 ± 0.10"),
        (-0.001, 1.2, "0.0 ± 1.2"),
        (3.0123e-7, 1e-8, "(3.01 ± 0.10)e-07"),
        (4.5741e6, 18_200.0, "(4.574 ± 0.018)e+06"),
        (6.23e7 + 3.2, 10.1, "62300003 ± 10"),
        (12345.0, 678.0, "12350 ± 680"),
        (5.04e30, 2e29, "(5.04 ± 0.20)e+30"),
        (-1e7 - 0.123456, 0.01, "-10000000.123 ± 0.010"),
        (3.0, 0.0, "3 ± 0"),
        (math.nan, math.inf, "nan ± inf"),
    ],
)
def test_digits_follow_the_uncertainty(value, error, text):
    assert format_estimate(value + abs(value) * 1e-15, error) == text


def test_the_ends_of_a_narrow_piece_differ():
    assert format_intervals([(9.9, 10.1)], 10.0) == "[9.90, 10.10]"


def test_summary_of_tiny_and_huge_values():
    z = np.random.default_rng(0).normal(size=(4, 20_000, 2))
    z = (z - z.mean(axis=(0, 1))) / z.std(axis=(0, 1))
    summary = Samples.from_arrays(z * [1e-8, 10] + [3e-7, 6.23e7], ["tiny", "huge"]).summary(kind="central")
    rows = {line.split()[0]: line.split()[1:6] for line in summary.splitlines() if line}
    assert rows["tiny"] == ["3.00e-07", "1.0e-08", "3.00e-07", "[2.90e-07,", "3.10e-07]"]
    assert rows["huge"] == ["62300000", "10", "62300000", "[62299990,", "62300010]"]
    assert r"$3.00 \times 10^{-7}$" in summary.to_latex()


def test_many_parameters_are_capped_and_the_worst_is_shown():
    values = np.random.default_rng(1).normal(size=(4, 200, 500))
    values[0, :, 444] += 5
    summary = Samples.from_arrays(values).summary()
    assert summary._repr_html_().count("<tr>") == 31
    assert "\nx[444] " in summary
    assert "30 of 500" in summary
    assert len(summary.to_dataframe()) == 500


def test_the_users_text_stays_text():
    samples = Samples.from_arrays(np.ones((5, 2)), [MARKUP, "a_1|50%"])
    evidence = Evidence(1, 0.1, False, MARKUP, (MARKUP,), {MARKUP: MARKUP})
    for result in (samples, evidence, BayesFactor(evidence, evidence), Mode({MARKUP: 1.0}, 0.0, MARKUP)):
        assert MARKUP in repr(result)
        assert "<b>" not in result._repr_html_()
        assert "&lt;b&gt;a&amp;b" in result._repr_html_()
    assert r"a\_1\|50%" in samples.summary().to_markdown()
    assert r"a\_1\textbar{}50\%" in samples.summary().to_latex()
    assert "Not converged" in samples.summary().to_markdown()


def factor(log_value, error=0.003, base=-195.0, **second):
    first = Evidence(base + log_value, error, True, None)
    return BayesFactor(
        first, Evidence(**{**vars(first), "log_z": base, "log_z_error": error * 4 / 3, **second})
    )


@pytest.mark.parametrize("base", [-195.0, 1e7, -1e7])
def test_bayes_factor_propagates_errors(base):
    result = factor(math.log(3.4), base=base)
    assert (result.value, result.error, result.log_error) == pytest.approx((3.4, 0.017, 0.005))
    assert "3.400 ± 0.017" in repr(result)
    assert "Positive evidence for the first model" in repr(result)


@pytest.mark.parametrize(
    ("log_value", "error", "strength"),
    [(0.5, 0.01, "inconclusive"), (-3.5, 0.01, "strong"), (6, 0.01, "very strong"), (4, 3, "inconclusive")],
)
def test_strength_in_words(log_value, error, strength):
    assert factor(log_value, error).strength == strength


def test_a_factor_beyond_the_float_range():
    assert (factor(1e7).value, factor(-1e7).value, factor(-1e7).error) == (math.inf, 0, 0)
    assert "ln B = -10000000.0000 ± 0.0050" in repr(factor(-1e7))
    assert "second model" in repr(factor(-1e7))


def test_unreliability_is_carried_over():
    result = factor(6, doubts=("The halves disagree.",))
    assert not result.reliable
    assert "second model's evidence: The halves disagree." in repr(result)
    assert "strong" not in repr(result)
    assert not Evidence(math.nan, 0.1, True, None).reliable


def test_mode_shows_flat_names_to_the_posteriors_precision():
    mode = Mode({"a": 1.23456789, "B": np.zeros(40)}, -3.0, None, scales={"a": 0.5})
    assert ["a", "1.235"] in [line.split() for line in repr(mode).splitlines()]
    assert "B[28]" in repr(mode)
    assert "11 more" in repr(mode)
