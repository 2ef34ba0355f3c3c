"""What the checks of a model find out. The model hands over a code and facts, since it cannot import this."""

from collections.abc import Iterable, Mapping
from typing import Any

from batlab.results.findings.finding import Finding, doubt, note, warning


@note
def slow_backend(backend: str) -> str:
    cost = "is slow" if backend == "python" else "gives no gradients of its own"
    return f"The likelihood ran on the {backend} backend, which {cost}; posterior.explain() says why."


@warning
def wrong_gradient(point: str) -> str:
    return (
        f"The traced gradient disagrees with finite differences at {point}, so BATLab does without it. The "
        "draws are right, but slower to come. Please report this model as a bug."
    )


@warning
def unread_entry(name: str, argument: str | None, passed: bool, line: str) -> str:
    remedy = f"Use {name!r} in the likelihood, fix it at a number, or remove it from the prior."
    if argument is not None:
        remedy = f"Is it meant to be {argument!r}, which the prior lacks? Then give both the same name."
    cause = "its value does not depend on it" if passed else "it has no argument of that name"
    return (
        f"Nothing reads the prior's entry {name!r}, so the data cannot constrain it. The likelihood "
        f"{f'({line}) ' if line else ''}ignores it: {cause}. {remedy}"
    )


@warning
def skipped_nan(line: str, point: str) -> str:
    return (
        f"A sum or the like skips terms that the parameters have made NaN ({line}), such as at {point}. "
        "pandas, xarray and NumPy's nan functions skip NaN, so the likelihood leaves out data there and may "
        "look better than it is. Drop missing data beforehand and use np.sum on arrays, or skipna=False; or "
        "keep the prior where every term is defined."
    )


@warning
def cut_to_integer(line: str, point: str) -> str:
    return (
        f"A value that depends on the parameters loses its fraction, because it is stored in an integer "
        f"array ({line}), such as at {point}. Make the array with dtype=float: np.zeros_like, np.full_like "
        "and np.piecewise take the type of their first argument. If the cut is meant, write it with np.trunc."
    )


@note
def random_failures(failures: int, calls: int) -> str:
    rate = f"about {100 * failures / calls:.2g}%" if failures else f"probably under {100 * 3 / calls:.2g}%"
    return (
        f"The likelihood fails at random, in {rate} of its calls ({failures} of {calls} repeated ones). A "
        "failure counts as zero density, which biases the draws if it is likelier in some regions than in "
        "others. Let the likelihood try again when it fails."
    )


@note
def coarse_tolerance(error: float) -> str:
    return (
        "The tolerance of a SciPy solver in the likelihood is coarse enough to move the posterior: its error "
        f"in the log-likelihood varies by {error:.2g} between draws. BATLab solved more tightly, so this "
        "result is not affected. Tighten rtol and atol, so that your own calls agree with it."
    )


@doubt
def evidence_with_random_failures(failures: int, calls: int) -> str:
    return (
        f"The likelihood fails at random ({failures} of {calls} repeated calls). Each failure counts as zero "
        "density, so ln Z is biased. Let the likelihood try again when it fails."
    )


_WORDING = {
    words.__name__: words
    for words in (
        slow_backend,
        wrong_gradient,
        unread_entry,
        skipped_nan,
        cut_to_integer,
        random_failures,
        coarse_tolerance,
    )
}


def about_model(notes: Iterable[tuple[str, Mapping[str, Any]]]) -> tuple[Finding, ...]:
    """The Findings for a Target's notes. Of several about one thing, the last counts."""
    latest = {(code, facts.get("line"), facts.get("name")): facts for code, facts in notes}
    return tuple(_WORDING[code](**facts) for (code, *_), facts in latest.items())  # type: ignore[operator]


def evidence_doubts(findings: Iterable[Finding]) -> list[Finding]:
    """The doubts that these findings about a model cast on its evidence."""
    return [evidence_with_random_failures(**f.data) for f in findings if f.code == "random_failures"]
