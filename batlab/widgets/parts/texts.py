"""The pieces of HTML that panels are made of. Whatever a user wrote is escaped here."""

import math
import traceback
from collections.abc import Sequence
from html import escape
from importlib.resources import files

import numpy as np

from batlab.execution.run import Progress, Run
from batlab.model.layout import Layout
from batlab.results import Evidence, Samples
from batlab.results.diagnostics.verdict import MIN_ESS, R_HAT_LIMIT
from batlab.results.findings.finding import Finding
from batlab.results.modes.search_record import search_record
from batlab.results.modes.table import mode_rows
from batlab.results.text.formatting import format_estimate, format_value
from batlab.widgets.tracking.batches import Reading
from batlab.widgets.tracking.evidence import EvidenceTracker

STYLE_SHEET = (files("batlab.widgets") / "static" / "style.css").read_text(encoding="utf-8")
NOTHING = "\N{EN DASH}"
_MINUS = "\N{MINUS SIGN}"
MOST_ROWS = 40
_MOST_ERRORS_APART = 3.5
_R_HAT = '<th title="Near 1 when the chains agree; it should be below 1.01">R-hat</th>'
_ESS = '<th title="Effective sample size: how many independent draws these are worth">%sESS</th>'


def heading(name: str, status: str) -> str:
    pill = f'<span class="batlab-status batlab-status-{status}">{status}</span>' if status else ""
    return f'<div class="batlab-heading"><b>{escape(name)}</b>{pill}</div>'


def box(kind: str, *parts: str) -> str:
    """HTML inside an element of the style sheet's class ``batlab-KIND``."""
    return f'<div class="batlab-{kind}">{"".join(parts)}</div>'


def standalone(body: str) -> str:
    """A panel that brings its own style sheet. MathJax is kept away from dollar signs in users' names."""
    return f"<style>{STYLE_SHEET}</style>" + box("panel tex2jax_ignore mathjax_ignore", body)


def note(text: str) -> str:
    return box("note", escape(text))


def duration(seconds: float) -> str:
    """A time as people say it: "0.4 s", "12 s", "3 min 20 s", "1 h 5 min"."""
    if seconds < 59.5:
        return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def progress_bar(progress: Progress) -> str:
    planned = f" of {progress.total:,}" if progress.total not in (None, progress.draws) else ""
    parts = [f"{progress.draws:,}{planned} draws per chain", duration(progress.elapsed)]
    if progress.status == "tuning":
        parts[0] = progress.message
    if progress.seconds_left is not None:
        parts.append(f"{duration(max(progress.seconds_left, 0.1))} left")
    share = progress.draws / progress.total if progress.total else float(progress.status == "done")
    return (
        f'<div class="batlab-progress"><div class="batlab-bar batlab-status-{progress.status}">'
        f'<div style="width:{100 * share:.1f}%"></div></div><span>{escape(" · ".join(parts))}</span></div>'
    )


def banner(tone: str, headline: str, reasons: Sequence[str] = (), details: str = "") -> str:
    """A sentence on a tint that is "good", "bad", "warning" or "neutral"."""
    items = "".join(f"<li>{escape(reason)}</li>" for reason in reasons)
    items = items and f"<ul>{items}</ul>"
    details = details and f"<pre>{escape(details)}</pre>"
    return f'<div class="batlab-banner batlab-{tone}">{escape(headline)}{items}{details}</div>'


def failure(headline: str, error: BaseException) -> str:
    """An error with its traceback, less the frames inside BATLab that led to the user's code."""
    trace = traceback.TracebackException.from_exception(error)
    package = __file__.rpartition("widgets")[0]
    if theirs := [frame for frame in trace.stack if not frame.filename.startswith(package)]:
        trace.stack = traceback.StackSummary.from_list(theirs)
    return banner("bad", headline, details="".join(trace.format()).rstrip())


def final_verdict(samples: Samples) -> str:
    verdict = samples.verdict
    return banner("good" if verdict.converged else "bad", verdict.headline, [*verdict.doubts, *verdict.notes])


def live_verdict(progress: Progress, reading: Reading) -> str:
    """How things stand. Only the final verdict may say "converged"."""
    worst = worst_diagnostics(reading)
    if progress.status == "tuning":
        text = "Tuning the sampler. No draws are kept yet."
    elif math.isnan(reading.least_ess):
        text = "Too early to tell."
    elif reading.largest_r_hat > R_HAT_LIMIT:
        text = f"The chains do not agree yet (largest R-hat {worst['r_hat']})."
    elif reading.least_ess < MIN_ESS:
        text = f"The chains agree so far, but more draws are needed (least ESS {worst['ess']})."
    else:
        text = f"So far so good: the chains agree (largest R-hat {worst['r_hat']}, least ESS {worst['ess']})."
    return banner("neutral", text if progress.status == "tuning" else f"{text} The verdict comes at the end.")


def _r_hat_text(r_hat: float) -> str:
    return NOTHING if math.isnan(r_hat) else f"{r_hat:.3f}" if r_hat < 10 else f"{r_hat:.3g}"


def _ess_text(ess: float) -> str:
    return f"{ess:,.0f}" if math.isfinite(ess) else NOTHING


def worst_diagnostics(reading: Reading) -> dict[str, str]:
    """The largest R-hat and the least ESS."""
    return {"r_hat": _r_hat_text(reading.largest_r_hat), "ess": _ess_text(reading.least_ess)}


def parameter_table(layout: Layout, reading: Reading, search: str, *, exact: bool) -> str:
    """A row for each parameter whose name holds `search`; of very many, those with the least ESS."""
    columns = [k for k, name in enumerate(layout.names) if search.strip().lower() in name.lower()]
    footer = ""
    if len(columns) > MOST_ROWS:
        footer = note(f"Showing the {MOST_ROWS} of {len(columns):,} parameters with the least ESS.")
        ess = np.nan_to_num(reading.ess)  # a stuck parameter comes first
        ess[layout.columns("fixed")] = np.inf
        columns = sorted(columns, key=ess.__getitem__)[:MOST_ROWS]
    rows = "".join(_row(layout, column, *(float(a[column]) for a in reading)) for column in columns)
    head = f"<tr><th>parameter</th><th>mean ± sd</th>{_R_HAT}{_ESS % ('bulk ' if exact else '')}</tr>"
    return f'<table class="batlab-table"><thead>{head}</thead><tbody>{rows}</tbody></table>{footer}'


def _row(layout: Layout, column: int, mean: float, std: float, r_hat: float, ess: float) -> str:
    estimate = NOTHING if math.isnan(mean) else format_estimate(mean, std)
    if layout.column_entries[column].role == "fixed":
        estimate = "fixed" if math.isnan(mean) else f"{format_value(mean, 0)} (fixed)"
        r_hat = ess = math.nan
    flag = ' class="batlab-flag"'
    return (
        f"<tr><td>{escape(layout.names[column])}</td><td>{estimate}</td>"
        f"<td{flag if r_hat > R_HAT_LIMIT else ''}>{_r_hat_text(r_hat)}</td>"
        f"<td{flag if ess < MIN_ESS else ''}>{_ess_text(ess)}</td></tr>"
    )


def mode_table(samples: Samples, *, ended: bool) -> str:
    """The heaviest modes if there are several, and how far the search went.

    While the draws grow, only the sampler's own labels are shown, since clustering would slow the run.
    """
    search, table = search_record(samples.provenance, samples.layout.size), ""
    if (ended or "mode" in samples.arrays.statistics) and (rows := mode_rows(samples.partition, 2)):
        head, *body = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
        head, lines = head.replace("td>", "th>"), "".join(f"<tr>{line}</tr>" for line in body)
        table = f'<table class="batlab-table"><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>'
    return table + (note(str(search)) if search else "")


def warnings_of(run: Run) -> str:
    """The run's warnings. Doubts are left to the verdict."""
    findings = run.snapshot().provenance.findings if run.ended and run.error is None else ()
    warned = [str(finding) for finding in findings if finding.severity == "warning"]
    return "".join(banner("warning", text) for text in [*run.notices, *warned])


def evidence_line(label: str, evidence: Evidence | str | None, known: Sequence[Finding] = ()) -> str:
    """An evidence with its doubts but the known ones, or why there is none. None is still to come."""
    value, reasons = "…", ""
    if isinstance(evidence, str):
        value, reasons = NOTHING, note(evidence)
    elif evidence is not None:
        text = "ln Z = " + format_estimate(evidence.log_z, evidence.log_z_error).replace("-", _MINUS)
        value = f"<b>{text}</b>" if evidence.reliable else f'<b class="batlab-flag">{text} (not reliable)</b>'
        reasons = "".join(note(str(doubt)) for doubt in evidence.findings if doubt not in known)
    return f'<div class="batlab-evidence"><span>{escape(label)}</span><span>{value}</span></div>{reasons}'


def tracked_evidence(tracker: EvidenceTracker, known: Sequence[Finding]) -> str:
    """The lines under the dashboard's table."""
    final, check = tracker.final, tracker.check
    if tracker.ended is None and not tracker.history:
        return evidence_line("Evidence", "It comes once there are enough draws.")
    if tracker.ended is None:
        latest = tracker.history[-1][1]
        return evidence_line("Evidence so far", latest, latest.findings)
    label, shared = "Evidence", known
    if isinstance(final, Evidence):
        label += f" ({type(final.algorithm).__name__})" if final.algorithm else ""
        shared = final.findings
    lines = evidence_line(label, final, known)
    if tracker.wants_check:
        lines += evidence_line("Bridge check", check, shared)
    if isinstance(final, Evidence) and isinstance(check, Evidence):
        lines += comparison(final, check)
    return lines


def comparison(evidence: Evidence, check: Evidence) -> str:
    """Whether two estimates of one evidence agree."""
    gap = abs(evidence.log_z - check.log_z) / math.hypot(evidence.log_z_error, check.log_z_error)
    if gap <= _MOST_ERRORS_APART:
        # Draws that miss a mode mislead both alike, so then their agreement proves nothing.
        both_reliable = evidence.reliable and check.reliable
        return note("Bridge sampling agrees within the errors.") if both_reliable else ""
    return banner("warning", f"The two are {gap:.1f} errors apart. Take more draws before you quote either.")
