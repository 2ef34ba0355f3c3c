"""Reasons to doubt an evidence: first of its input, then of each integrator's work.

None names another integrator: `evidence/advice.py` adds those that can serve the problem.
"""

import math

from batlab.results.findings.finding import doubt

_USE_MODEL = "Sample the Posterior itself and integrate those samples, or take more draws."


@doubt
def likelihood_not_finite(log_likelihood: float) -> str:
    return f"The log-likelihood is {log_likelihood}."


@doubt
def density_not_vouched_for() -> str:
    return (
        "The log-density of these samples is not known to be likelihood x prior in their coordinates: other "
        "programs drop constants or add a Jacobian. If it is, integrate samples.vouch_for_density()."
    )


@doubt
def dependence_hidden_by_resampling() -> str:
    return "Resampling hid how these draws depend on each other. Integrate the original samples."


@doubt
def few_distinct_values(name: str, values: float) -> str:
    remedy = "Use random draws, with all their digits."
    return f"{name} takes only about {values:.0f} values, as on a coarse grid or after rounding. {remedy}"


@doubt
def rounded_onto_bound(share: float) -> str:
    return f"{share:.2%} of the draws were rounded onto a bound of the prior, and are left out."


@doubt
def missing_mass(place: str, log_ratio: float) -> str:
    size = f"{math.exp(log_ratio):.2g}" if log_ratio < 20 else f"1e{log_ratio / math.log(10):.0f}"
    return (
        f"An independent search found mass that this result lacks: at least {size} times its Z, most of it "
        f'near ({place}). Use sample(posterior, search="thorough"), and integrate those samples.'
    )


@doubt
def look_unfinished() -> str:
    return (
        "An independent search for modes ended while new ones were still turning up, so mass may be missing. "
        'Use sample(posterior, search="thorough"), and integrate those samples.'
    )


@doubt
def look_failed(error: str) -> str:
    return f"Mass may be missing, since the independent search for modes failed with {error}"


@doubt
def ratios_contradict(log_z: float, error: float) -> str:
    return (
        f"The ratios that the chains recorded give ln Z = {log_z:.3f} +- {error:.3f}, and suit several modes "
        "better. integrate(samples) uses them."
    )


@doubt
def evidence_error_too_large(limit: float, from_draws: bool) -> str:
    remedy = "Take more draws." if from_draws else "Raise max_evaluations."
    return f"An error above {limit} in ln Z is itself too uncertain to quote. {remedy}"


@doubt
def few_draws_in_boxes(draws: float) -> str:
    return f"The estimate rests on about {draws:.0f} draws, too few to tell its error. Take more draws."


@doubt
def halves_disagree(difference: float) -> str:
    return f"The two halves of the draws disagree, by {difference:.2g} in ln Z. Run longer."


@doubt
def boxes_not_filled(names: list[str]) -> str:
    which = " and ".join(names) if len(names) <= 2 else "the parameters"
    return (
        f"The draws of {which} do not fill the boxes as their log-density says they should. Either the "
        "posterior has a hole or a curved edge, which AHMI cannot measure without the model, or the "
        f"log-density is not that of these draws. {_USE_MODEL}"
    )


@doubt
def boxes_fit_poorly() -> str:
    return (
        "The boxes fit this posterior poorly: a few draws of very low density weigh heavily, so there may be "
        f"parts that no draw reached, and Z may be too high. {_USE_MODEL}"
    )


@doubt
def little_bridge_overlap(points: float) -> str:
    cause = f"Only about {points:.0f} points lie where the posterior and its fit overlap"
    return f"{cause}, too few to tell the error. Take more draws."


@doubt
def unresolved_peak(place: str) -> str:
    remedy = "Raise max_evaluations, or narrow the prior."
    return f"There is a narrow peak near {place} that the integration may not have resolved. {remedy}"


@doubt
def search_saw_more_evidence(factor: float) -> str:
    return (
        f"The search for the posterior saw {factor:.2g} times this evidence, so the integration may have "
        "missed part of it."
    )


@doubt
def one_point_dominates(share: float) -> str:
    return (
        f"One point makes up {share:.1%} of the integral, so its error is not known. Raise max_evaluations."
    )


@doubt
def cubature_contradicted(log_z: float, error: float) -> str:
    cause = f"Sobol points give ln Z = {log_z:.4f} +- {error:.4f}"
    return f"{cause}, so the rule has overlooked a peak or an edge."


@doubt
def cubature_not_converged() -> str:
    return "The evaluations ran out long before the rule converged. Raise max_evaluations."


@doubt
def iterations_disagree(chi2: float, dof: int) -> str:
    cause = f"The iterations disagree (chi-squared {chi2:.0f} for {dof} degrees of freedom)"
    return f"{cause}. Raise max_evaluations."
