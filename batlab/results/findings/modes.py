"""Reasons to doubt a mode."""

from batlab.results.findings.finding import doubt


@doubt
def best_draw_uncertain() -> str:
    return "The samples' log-density is not known to be likelihood x prior, so another draw may be higher."


@doubt
def no_maximum(place: str) -> str:
    return (
        f"The density has no maximum: it grows without limit towards {place}, as at a hierarchical scale of "
        "zero or a pole of the prior. This is the best draw instead; marginal modes or medians describe such "
        "a posterior better."
    )


@doubt
def optimiser_not_settled(other: str | None) -> str:
    remedy = f"Raise max_iterations, or try {other}()." if other else "Raise max_iterations."
    return f"The search ended before it had settled. {remedy}"
