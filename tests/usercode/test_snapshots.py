import dataclasses
import functools
import gc
import pickle
import subprocess
import sys
import types
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate

import batlab as bat
from batlab.model.binding import bind
from batlab.usercode import Snapshot
from tests.model.checks import opaque

PRIOR = bat.Prior(x=bat.Normal(0, 1))
Z = np.array([[0.5]])


def in_globals(data):
    space = {"data": data, "__name__": "__main__"}
    exec("def helper(): return data[0]\ndef read(): return helper()", space)
    return space["read"]


def by_text(data):
    return eval("lambda: globals()['data'][0]", {"data": data})


def in_module(data):
    module = types.ModuleType("my_data")
    module.values = data
    return lambda: module.values[0]


def in_class(data):
    class Base:
        def read(self):
            return data[0]

    class Child(Base):
        @property
        def value(self):
            return self.read() if isinstance(self, Child) else 0.0

    child = Child()
    return lambda: child.value


@dataclasses.dataclass(frozen=True, slots=True)
class Holder:
    data: np.ndarray

    def __call__(self):
        return self.data[0]


def in_table(data):
    table = pd.DataFrame({"y": data}, copy=False)
    return lambda: table["y"].iloc[0]


def in_spline(data):
    spline = interpolate.interp1d([0, 1], data, copy=False, assume_sorted=True)
    return lambda: spline(0.0)


HIDING_PLACES = {
    "closure": lambda data: lambda: data[0],
    "default": lambda data: lambda values=data: values[0],
    "partial": lambda data: functools.partial(lambda nested: nested["a"][0][0], {"a": [data]}),
    "namespace": lambda data: lambda space=types.SimpleNamespace(y=data): space.y[0],  # noqa: B008
    "slots": Holder,
    "globals": in_globals,
    "module": in_module,
    "class": in_class,
    "table": in_table,
    "spline": in_spline,
}


@pytest.mark.parametrize("through", [lambda x: x, opaque])
@pytest.mark.parametrize("place", HIDING_PLACES)
def test_an_edit_reaches_only_the_next_binding(place, through):
    data = np.array([2.0, 3.0])
    read = HIDING_PLACES[place](data)
    posterior = bat.Posterior(lambda x: through(x) * read(), PRIOR)
    first = bind(posterior)
    assert bind(posterior).fingerprint == first.fingerprint
    data[0] = 10
    second = bind(posterior)
    assert (first.log_likelihood(Z), second.log_likelihood(Z)) == (1, 5)
    assert first.verified(Z) is first and first.fingerprint != second.fingerprint
    assert pickle.loads(pickle.dumps(first)).log_density(Z) == first.log_density(Z)


REASSIGNMENTS = {
    "through super": (
        "class A:\n def read(self): return self.y\nclass B(A):\n def read(self): return super().read()\n"
        "o = B(); o.y = 2.0; read = lambda: o.read()",
        "o.y = 5.0",
    ),
    "operator": (
        "class A:\n def __matmul__(self, k): return self.y\no = A(); o.y = 2.0; read = lambda: o @ 1",
        "o.y = 5.0",
    ),
    "constructor": ("class A:\n def __init__(self): self.q = y\ny = 2.0; read = lambda: A().q", "y = 5.0"),
    "spline": (
        "s = interpolate.CubicSpline([0, 1, 2], [2, 0, 1]); read = lambda: s(0.0)",
        "s = interpolate.CubicSpline([0, 1, 2], [5, 0, 1])",
    ),
    "ufunc method": ("f = np.minimum.reduce; read = lambda: f([2.0, 5.0])", "f = np.maximum.reduce"),
    "foreign object": ("import fractions; y = fractions.Fraction(2); read = lambda: float(y)", "y += 3"),
    "dict subclass": ("class D(dict): pass\no = D(); o.y = 2.0; read = lambda: o.y", "o.y = 5.0"),
    "object array": (
        "o = np.array([None]); o[0] = np.full(2000, 2.0); read = lambda: o[0][900]",
        "o[0] = o[0].copy(); o[0][900] = 5",
    ),
    "formula": ("y = 2.0; text = 'y'; read = lambda: eval(text)", "y = 5.0"),
}


@pytest.mark.parametrize("through", [lambda x: x, opaque])
@pytest.mark.parametrize("case", REASSIGNMENTS)
def test_a_kept_binding_never_hides_a_reassignment(case, through):
    space = {"__name__": "__main__", "np": np, "interpolate": interpolate}
    cell, edit = REASSIGNMENTS[case]
    exec(cell, space)
    read = space["read"]
    posterior = bat.Posterior(lambda x: through(x) * read(), PRIOR)
    assert {posterior.log_likelihood({"x": 1}) for _ in range(20)} == {2}
    first = bind(posterior)
    exec(edit, space)
    assert posterior.log_likelihood({"x": 1}) == 5
    assert (first.log_likelihood(Z), bind(posterior).log_likelihood(Z)) == (1, 2.5)


def test_a_model_that_holds_its_own_posterior_is_freed():
    class Fit:
        def __call__(self, x):
            return -x * x

    fit = Fit()
    fit.posterior = bat.Posterior(fit, PRIOR)
    bind(fit.posterior)
    alive = weakref.ref(fit.posterior)
    del fit
    gc.collect()
    assert alive() is None


def test_caching_decorators_travel_to_workers():
    @functools.cache
    def gain():
        return 3.0

    class Model:
        @functools.cached_property
        def offset(self):
            return 2.0

        def __call__(self, x):
            return gain() * x + self.offset

    assert pickle.loads(pickle.dumps(bind(bat.Posterior(Model(), PRIOR)))).log_likelihood(Z) == 3.5


def test_data_in_the_priors_functions_is_frozen_too():
    centre = np.array([1.0])
    target = bind(bat.Prior(a=bat.HalfNormal(1), b=lambda a: bat.Normal(centre[0], opaque(a))))
    centre[0] = 50
    assert target.to_user(np.zeros((1, 2)))[0][0, 1] == 1


def test_objects_that_a_copy_would_change_are_shared():
    class Detector:
        pass

    detector = Detector()
    gains = {id(detector): 4.0}
    assert bind(bat.Posterior(lambda x: x * gains.get(id(detector), 0), PRIOR)).log_likelihood(Z) == 2


def test_what_resists_copying_is_shared():
    class Locked(dict):
        def clear(self):
            raise TypeError("read-only")

    settings, read = Locked(gain=4.0), by_text([3.0])
    assert Snapshot([lambda: settings]).functions[0]() is settings
    assert bind(bat.Posterior(lambda x: x * settings["gain"] * read(), PRIOR)).log_likelihood(Z) == 6


def test_data_that_the_code_never_reads_is_not_copied():
    holder = types.SimpleNamespace(used=np.ones(3), spare=np.ones(3))
    copy = Snapshot([lambda: (holder, holder.used)]).functions[0]()[0]
    assert copy.used is not holder.used and copy.spare is holder.spare


def test_a_change_in_data_that_cannot_be_copied_is_an_error(tmp_path):
    path = tmp_path / "data.txt"
    path.write_text("2")
    posterior = bat.Posterior(lambda x: x * float(path.read_text()), PRIOR)
    target = bind(posterior)
    before = target.log_likelihood(Z)
    target.check_unchanged(Z, before)
    path.write_text("3")
    with pytest.raises(bat.ModelError, match="cannot copy"):
        target.check_unchanged(Z, before)
    assert bind(posterior).fingerprint != target.fingerprint


def fingerprints():
    data, labels = np.arange(3.0), {"a", "b", "c"}
    functions = [
        lambda x: -np.sum((data - x) ** 2),
        lambda x: -opaque(x) * data[1] * len(labels & {"a", "z"}),
    ]
    return " ".join(bind(bat.Posterior(function, PRIOR)).fingerprint for function in functions)


def test_fingerprints_are_the_same_in_another_process():
    code = f"from {__name__} import fingerprints; print(fingerprints())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == fingerprints()


def test_unpickled_data_trace_in_a_fresh_process():
    data = np.arange(3.0)  # it arrives with a dtype that is equal to float64, but another object
    target = bind(bat.Posterior(lambda x: -np.sum((data - x) ** 2), PRIOR))
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).log_likelihood([[0.5]])[0])"
    assert float(subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(target))) == -2.75
