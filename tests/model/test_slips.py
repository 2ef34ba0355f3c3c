"""Slips that leave a model running: an unread entry, a skipped NaN, a value cut to an integer."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import batlab as bat
from batlab.model.binding import bind
from batlab.results.findings.models import about_model
from tests.model.checks import opaque

X = np.linspace(1, 2, 20)
Y = np.sqrt(3 * X - 0.5)
GAPS = np.where(np.arange(20) % 7 == 3, np.nan, Y)
WHOLE = np.arange(20)
SERIES, ARRAY = pd.Series(X), xr.DataArray(X)
A = {"a": bat.Uniform(0, 4)}
AB = A | {"Scale": bat.Uniform(0, 1)}


def warnings_of(log_likelihood, prior):
    found = about_model(bind(bat.Posterior(log_likelihood, bat.Prior(prior))).notes)
    return [finding for finding in found if finding.severity == "warning"]


@pytest.mark.parametrize(
    ("log_likelihood", "argument"),
    [
        (lambda a, scale=0.0: -a * scale, "scale"),
        (lambda a, scale=0.0: -opaque(a) * scale, "scale"),
        (lambda a: -a, None),
        (lambda a, Scale: -a, None),
        (lambda p: -p.a, None),
        (lambda p: -np.exp(np.asarray(p))[0], None),
        (lambda p: -p.a * p.get("scale", 1), "scale"),
        (lambda **given: -given["a"] * given.get("scale", 1), "scale"),
        (partial(lambda a, scale: -a * scale, scale=2), None),
        ([lambda a: -a, lambda a, scales=1: -a], "scales"),
    ],
)
def test_an_unread_entry_is_named_with_the_nearest_argument(log_likelihood, argument):
    (finding,) = warnings_of(log_likelihood, AB)
    assert (finding.code, finding.data["name"], finding.data["argument"]) == (
        "unread_entry",
        "Scale",
        argument,
    )
    assert "test_slips.py" in str(finding)


def test_a_forgotten_hierarchy_is_unread():
    (finding,) = warnings_of(lambda a: -a, AB | {"b": lambda Scale: bat.Normal(0, Scale)})
    assert finding.data["name"] == "b"


def guarded(a, Scale):
    assert Scale < 2
    return -a


@pytest.mark.parametrize(
    ("log_likelihood", "more"),
    [
        (lambda a: -a, {"twice": lambda Scale: 2 * Scale}),
        (lambda b, a: -a * b, {"b": lambda Scale: bat.HalfNormal(Scale)}),
        (lambda a, Scale: -a * Scale, {"new": lambda a: bat.Normal(a, 1)}),
        (lambda p: -np.sum(np.asarray(p) ** 2), {}),
        (lambda p: -p.v[1] * p.a * p.Scale, {"v": bat.Dirichlet([1, 1, 1])}),
        (lambda p: -opaque(p.a * p.Scale), {}),
        (lambda a, Scale: 0.0, {}),
        ([lambda a: -a, lambda Scale: -Scale], {}),
        (guarded, {}),
    ],
)
def test_an_entry_that_anything_reads_is_no_slip(log_likelihood, more):
    assert not warnings_of(log_likelihood, AB | more)


SKIPPING = {
    "pandas": lambda a: -np.sum((Y - np.sqrt(a * SERIES - 0.5)) ** 2),
    "a mean": lambda a: -np.log(a * SERIES - 0.5).mean(),
    "xarray": lambda a: -np.log(a * ARRAY - 0.5).sum(),
    "nansum": lambda a: np.nansum(np.log(a * X - 0.5)),
    "nanmax": lambda a: np.nanmax(np.log(a * X - 0.5)),
    "beside missing data": lambda a: -np.nansum((GAPS - np.sqrt(a * X - 0.5)) ** 2),
    "an invalid scale": lambda a: np.nansum(stats.norm.logpdf(Y, 0, a * X - 0.5)),
    "an invalid mean": lambda a: np.nansum(bat.Poisson(a * X - 0.5).logpmf(WHOLE)),
    "groups": lambda a: np.log(a * SERIES - 0.5).groupby(WHOLE % 2).sum().sum(),
    "a power": lambda a: -((a * SERIES - 0.5) ** 1.3).sum(),
    "most of the prior": lambda a: -np.nansum(np.sqrt(0.4 - a * X)),
    "on one path": lambda a: np.nansum(np.log(a * X - 0.5)) if a < 2 else -a,
}
SOUND = {
    "missing data": lambda a: -np.nansum((GAPS - np.sqrt(a * X)) ** 2),
    "missing data in pandas": lambda a: -((GAPS - np.log(a * SERIES)) ** 2).sum(),
    "0 log 0": lambda a: -np.nansum(WHOLE * np.log(WHOLE / (a * X))),
    "0 log 0 by underflow": lambda a: np.nansum((WHOLE < 2) * np.log(np.exp(-100 * a * X**3))),
    "a mask": lambda a: -np.nansum(np.where(a < X, np.sqrt(X * a), np.nan)),
    "a pandas mask": lambda a: -np.sqrt(SERIES * a).where(a < SERIES).sum(),
    "a selection": lambda a: -np.nansum(np.sqrt(X - a)[a < X]),
    "a selection of missing data": lambda a: -np.nansum((GAPS * np.sqrt(a))[a < X]),
    "an early return": lambda a: -np.inf if a < 0.6 else np.nansum(np.log(a * X - 0.5)),
    "another formula": lambda a: -a if a < 0.6 else np.nansum(GAPS * np.log(a * X - 0.5)),
    "no skipping": lambda a: np.log(a * SERIES - 0.5).sum(skipna=False),
}


@pytest.mark.parametrize("name", SKIPPING)
def test_a_skipped_nan_that_the_parameters_caused_is_named(name):
    (finding,) = warnings_of(SKIPPING[name], A)
    assert finding.code == "skipped_nan" and f'"{name}": lambda' in str(finding)


def stored(write, dtype=int):
    def log_likelihood(a):
        model = np.zeros(20, dtype)
        write(model, a * X)
        return -np.sum((Y - model) ** 2)

    return log_likelihood


def one_by_one(model, values):
    for i in range(20):
        model[i] = values[i]


def at_a_mask(model, values):
    model[values > 1] = values[values > 1]


def whole(model, values):
    model[:] = values


WRITERS = [whole, one_by_one, at_a_mask, lambda model, values: model.fill(values[0])]
SOUND |= {
    "stored as floats": stored(whole, float),
    "rounded first": stored(lambda model, values: whole(model, np.round(values))),
    "converted on purpose": stored(lambda model, values: whole(model, values.astype(int))),
    "whole choices": stored(lambda model, values: whole(model, np.where(values > 1, 1.0, 0.0))),
    "an index": lambda a: X[int(a)],
}


@pytest.mark.parametrize(
    "log_likelihood",
    [
        *map(stored, WRITERS),
        *(stored(whole, dtype) for dtype in (np.int16, np.uint8, np.uint64)),
        lambda a: -np.sum((Y - np.full_like(WHOLE, a)) ** 2),
        lambda a: -np.sum((Y - np.piecewise(WHOLE, [WHOLE < 9], [lambda k: a * k, 1.0])) ** 2),
    ],
)
def test_a_value_cut_by_an_integer_array_is_named(log_likelihood):
    (finding,) = warnings_of(log_likelihood, A)
    assert finding.code == "cut_to_integer" and "test_slips.py" in str(finding)


@pytest.mark.parametrize("name", SOUND)
def test_sound_models_get_no_warning(name):
    assert bat.Posterior(SOUND[name], bat.Prior(A)).backend == "traced"
    assert not warnings_of(SOUND[name], A)


def test_a_slip_that_only_the_posterior_reaches_is_found_there():
    posterior = bat.Posterior(lambda a: np.nansum(np.sqrt(6 - a * X / 2)), bat.Prior(a=bat.Normal(0, 1)))
    target = bind(posterior)
    assert not target.notes and not target.notes_at(np.array([[1.0]]), 100)
    assert [note.code for note in target.notes_at(np.array([[9.0]]), 100)] == ["skipped_nan"]
