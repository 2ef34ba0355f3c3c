"""What a user asks to plot: which draws, which of their parameters, and under which labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from batlab.model.binding import bind
from batlab.model.layout import Entry
from batlab.model.posterior import Posterior
from batlab.model.prior import Prior
from batlab.results import Provenance, Samples
from batlab.results.naming import unknown_name
from batlab.results.regions import LEVELS, check_region
from batlab.seeds import generator

Names = str | Sequence[str] | None
Labels = Mapping[str, str] | None

_PRIOR_DRAWS = 200_000
_MOST_PRIOR_VALUES = 10_000_000


def as_samples(subject: Any) -> Samples:
    """Samples as they are; from a prior or a distribution, independent draws with a fixed seed."""
    if isinstance(subject, Samples):
        return subject
    if hasattr(subject, "snapshot"):
        raise TypeError("Plots take Samples, not a Run. Pass run.result(), or run.snapshot() while it runs.")
    if isinstance(subject, Posterior):
        raise TypeError("Plots take Samples, not a Posterior. Sample it first: batlab.sample(posterior).")
    if not isinstance(subject, Prior) and not {"logpdf", "logpmf"} & set(dir(subject)):
        raise TypeError(
            f"Plots take Samples, a Prior or a distribution, not {type(subject).__name__}. "
            "Samples.from_arrays wraps an array of draws."
        )
    target = bind(subject)
    draws = min(_PRIOR_DRAWS, _MOST_PRIOR_VALUES // target.layout.size)
    values, log_prior = target.to_user(target.sample_prior(draws, generator(0, "plot")))
    provenance = Provenance(target=subject, binding=target, independent=True, exact_density=True)
    return Samples(target.layout, values[None], log_density=log_prior[None], provenance=provenance)


def as_groups(subjects: Any) -> dict[str, Samples]:
    """Samples by legend label; a lone subject has an empty one."""
    if isinstance(subjects, list | tuple) and all(isinstance(subject, Samples) for subject in subjects):
        subjects = {f"samples {number}": subject for number, subject in enumerate(subjects, 1)}
    if not isinstance(subjects, dict):
        return {"": as_samples(subjects)}
    if not subjects:
        raise ValueError("There is nothing to plot. Pass Samples, or a dict of them by label.")
    return {str(label): as_samples(subject) for label, subject in subjects.items()}


def choose_names(groups: Sequence[Samples], names: Names, limit: int) -> tuple[list[str], list[str]]:
    """The flat names to plot, and a note if some are left out.

    With no `names`, it is those that are not fixed: up to `limit`, scalars before the elements of arrays.
    """
    if names is not None:
        asked = [names] if isinstance(names, str) else list(names)
        if not asked:
            raise ValueError("Name at least one parameter to plot, or leave the names out.")
        found = list(dict.fromkeys(flat for name in asked for flat in _flat_names(groups, name)))
        # Every parameter that is named is shown, but an array's name may stand for thousands.
        chosen = found[: max(2 * limit, len(asked))]
    else:
        entries = {n: e for s in groups for n, e in zip(s.layout.names, s.layout.column_entries)}
        varying = {s.layout.names[c] for s in groups for c in s.layout.columns("free", "derived")}
        found = [name for name in entries if name in varying] or list(entries)
        first = sorted(found, key=lambda name: (entries[name].role != "free", entries[name].size > 1))[:limit]
        chosen = [name for name in found if name in first]
    note = f"{len(chosen)} of {len(found):,} parameters are shown.\nChoose others with a list of names."
    return chosen, [note] if len(chosen) < len(found) else []


def single_name(groups: Sequence[Samples], name: str) -> str:
    """`name`, which must be that of one column."""
    found = _flat_names(groups, name)
    if len(found) > 1:
        raise KeyError(f"{name!r} is an array. Name one element, such as {found[0]!r}, or use plot.corner.")
    return found[0]


def label_of(name: str, labels: Labels) -> str:
    """The axis label: given for this flat name, or for its array, or else the name."""
    labels = {} if labels is None else labels
    if not isinstance(labels, Mapping):
        raise TypeError(f"labels is a dict such as {{{name!r}: 'a label'}}, not {labels!r}.")
    stem, bracket, index = name.rpartition("[")
    if name not in labels and bracket and stem in labels:
        return f"{labels[stem]} [{index}"
    return labels.get(name, name)


def flat_point(point: Any) -> dict[str, float]:
    """A point, or a Mode, by flat name."""
    point = getattr(point, "point", point)
    if not hasattr(point, "items"):
        raise TypeError(f"truth is a dict of values by parameter name, not {point!r}.")
    return {
        flat: float(number)
        for name, value in point.items()
        for flat, number in zip(Entry(name, np.shape(value)).flat_names, np.ravel(value))
    }


def true_values(groups: Sequence[Samples], truth: Any) -> dict[str, float]:
    """`truth` by flat name. It may hold other names too, if the samples have at least one of them."""
    if truth is None:
        return {}
    values = flat_point(truth)
    known = [name for samples in groups for name in samples.layout.names]
    if values and not set(values) & set(known):
        raise KeyError(f"truth: {unknown_name(next(iter(values)), known)}")
    return values


def checked_levels(levels: float | Sequence[float] | None, kind: str, groups: int = 1) -> list[float]:
    """The masses of the regions, rising. Several posteriors get two each, to stay legible."""
    if levels is None:
        levels = LEVELS if groups == 1 else LEVELS[:2]
    rising = sorted(set(np.ravel(levels).tolist()))
    for level in rising or [1.0]:
        check_region(level, kind)
    return rising


def _flat_names(groups: Sequence[Samples], name: str) -> list[str]:
    for samples in groups:
        if name in samples.layout.slices:
            return samples.layout.names[samples.layout.slices[name]]
        if name in samples:
            return [name]
    known = [known for samples in groups for known in (*samples.layout.slices, *samples.layout.names)]
    raise KeyError(unknown_name(name, known))
