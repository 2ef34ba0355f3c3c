"""The suite's result as a table beside the paper's figures, and as a page with the paper's plots."""

from batlab.plot.bokeh.page import html_page
from batlab.results.text.cards import Card
from batlab.results.text.formatting import format_count
from batlab.validation import figures
from batlab.validation.suite import FALSE_ALARM, Validation

_QUANTITIES = ["mode", "AHMI integral"] + [
    f"{quantity} of x[{j}]" for quantity in ("mean", "variance", "KS p-value") for j in (0, 1)
]
# Table 2 of arXiv:2008.03132, in the order of the quantities above.
_PAPER = {
    "normal": ["14.999, 10.002", "1.000 ± 0.003", "15.002", "10.001", "2.266", "6.232", "0.182", "0.922"],
    "cauchy": ["4.793, 4.802", "1.001 ± 0.003", "-1.352", "0.375", "13894", "7442", "1.0", "1.0"],
    "funnel": ["-1.001, 0.001", "1.003 ± 0.002", "-0.008", "-0.005", "1.01", "7.085", "0.023", "0.325"],
}
_PAPER_FIGURES = {
    (f"{name} 2-D, Metropolis", quantity): figure
    for name, row in _PAPER.items()
    for quantity, figure in zip(_QUANTITIES, row)
}


def card(validation: Validation) -> Card:
    rows, previous = [["check", "target", "BATLab", "paper", "p-value", "result"]], ""
    for title, check in validation.checks:
        if title != previous:
            rows.append([previous := title, *[""] * 5])
        p_value = "" if check.p_value in (None, 1.0) else f"{check.p_value:.2g}"
        outcome = "FAILED" if validation.fails(check) else "not judged" if check.p_value is None else "ok"
        paper = _PAPER_FIGURES.get((title, check.quantity), "")
        rows.append([f"- {check.quantity}", check.target, check.found, paper, p_value, outcome])
    failed = [f"{title}: {check.quantity}" for title, check in validation.checks if validation.fails(check)]
    count = format_count(len(validation.checks), "check")
    notes = [
        f"A check fails below a p-value of {validation.threshold:.1e}, so that right samplers fail the suite "
        f"at about one seed in {1 / FALSE_ALARM:,.0f}.",
        "The Cauchy has a mean and a variance only because the prior cuts its tails, unlike the paper's.",
    ]
    headline = f"Failed: {len(failed)} of {count}." if failed else f"Passed: {count}."
    return Card(f"Numerical test suite, seed {validation.seed}", headline, not failed, failed, rows, notes)


def page(validation: Validation) -> str:
    comparisons = validation.comparisons
    parts = [card(validation).html()]
    for comparison in (comparison for comparison in comparisons if comparison.picture is not None):
        parts += [f"<h2>{comparison.title}</h2>", comparison.picture]
    parts += [
        "<h2>Pulls</h2><p>Bin counts against the exact density, in standard deviations. The curve is the "
        "unit normal that they should follow.</p>",
        figures.pull_histograms([comparison for comparison in comparisons if comparison.pulls]),
        "<h2>Integrals</h2><p>Each density integrates to 1. Bars are one standard error.</p>",
        figures.integrals_by_dimension(comparisons),
        "<h2>Kolmogorov-Smirnov tests</h2><p>Each marginal against independent draws. The p-values "
        "should spread evenly, or lean towards 1 where the ESS is cautious.</p>",
        figures.p_values_by_dimension(comparisons),
        "<h2>Calibration of a hierarchical model</h2>",
        validation.calibration._repr_html_(),
        validation.calibration.plot(),
    ]
    return html_page("BATLab validation", parts)
