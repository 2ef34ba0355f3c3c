"""Tracing leaves the user's objects alone, and bakes in nothing that varies."""

import ctypes
import datetime
import gc
import itertools
import math
import os
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from bokeh.plotting import figure
from numpy.random import normal
from scipy import stats

from batlab.compiler.tracing import Untraceable

from .checks import Graph, agree

x = np.arange(4.0)
rng, ticket, frame = np.random.default_rng(0), itertools.count(), pd.DataFrame({"x": x})
callback = ctypes.CFUNCTYPE(ctypes.c_double)(lambda: 1.0)
calls = 0


@pytest.mark.parametrize(
    "source",
    [
        lambda: np.random.normal(),
        lambda: normal(),
        lambda: rng.normal(),
        lambda: np.random.default_rng().normal(),
        lambda: random.random(),
        lambda: stats.norm.rvs(),
        lambda: stats.norm(0, 1).rvs(),
        lambda: stats.gaussian_kde(x).resample(1).item(),
        lambda: frame.sample(1).x.sum(),
        lambda: time.time(),
        lambda: time.sleep(0) or 1,
        lambda: datetime.datetime.now().second,
        lambda: pd.Timestamp.now().second,
        lambda: len(os.environ),
        lambda: next(ticket),
        lambda: callback(),
        lambda: np.loadtxt("data.txt"),
        lambda: __import__("random").random(),
    ],
)
def test_what_varies_is_refused(source):
    before = rng.bit_generator.state
    with pytest.raises(Untraceable, match="cannot be traced") as caught:
        Graph(lambda a: a * source(), a=1.0)
    assert "test_isolation.py" in caught.value.location
    assert rng.bit_generator.state == before


def test_state_that_moves_on_is_refused_and_untouched():
    history, tally, totals, count = [], {"n": 0}, np.zeros(2), 0

    class Holder:
        made = 0

        def __init__(self):
            self.last = 0.0

        def remembers(self, a):
            result, self.last = a - self.last, a
            return result

        def counts_in_its_class(self, a):
            Holder.made += 1
            return a

    def in_a_global(a):
        global calls
        calls += 1
        return a

    def in_a_closure(a):
        nonlocal count
        count += 1
        return a

    def in_a_dict(a):
        tally["n"] += 1
        return a

    def in_an_array(a):
        totals[0] += 1
        return a

    def in_an_attribute(a):
        in_an_attribute.calls += 1
        return a

    def in_a_default(a, seen=[]):  # noqa: B006
        seen.append(1)
        return a

    in_an_attribute.calls, holder, append = 0, Holder(), history.append
    functions = [in_a_global, in_a_closure, in_a_dict, in_an_array, in_an_attribute, in_a_default]
    functions += [holder.remembers, holder.counts_in_its_class, lambda a: append(a) or a]
    for function in functions:
        with pytest.raises(Untraceable, match="keeps state"):
            Graph(function, a=1.0)
    assert (calls, count, tally["n"], in_an_attribute.calls, holder.last, Holder.made) == (0,) * 6
    assert not (history or totals.any() or in_a_default.__defaults__[0])


def test_scratch_space_and_caches_trace_and_stay_untouched():
    scratch = np.zeros(4)

    class Fit:
        inverse = model = None

        def __call__(self, a):
            if self.inverse is None:
                self.inverse = np.linalg.inv(2 * np.eye(4))
            scratch[:] = a * x
            np.exp(scratch, out=scratch)
            self.model = scratch if a > 0 else -scratch
            return self.model @ self.inverse @ x

    fit = Fit()
    graph = Graph(fit, a=0.3)
    assert not vars(fit) and not scratch.any()
    graph.check()
    graph.check([-0.2])


def test_a_table_from_outside_is_never_changed():
    def adds_a_column(a):
        frame["model"] = a * frame.x
        return frame.model.sum()

    for function in (
        adds_a_column,
        lambda a: frame.drop(index=0, inplace=True) or a,
        lambda a: frame.pop("x"),
    ):
        with pytest.raises(Untraceable):
            Graph(function, a=1.0)
    assert frame.shape == (4, 1)


def test_no_finaliser_runs_on_a_copy():
    released = []

    class Handle:
        scale = 2.0

        def __del__(self):
            released.append(self.scale)

    handle = Handle()
    with pytest.raises(Untraceable):
        Graph(lambda a: a * handle.scale, a=1.0)
    gc.collect()  # copies lie in cycles
    assert not released


def test_what_an_object_holds_but_does_not_use_is_no_obstacle():
    holder = SimpleNamespace(
        x=x, rng=rng, lock=threading.Lock(), file=sys.stdout, figure=figure(), clock=time.time
    )
    agree(lambda a: (a * holder.x).sum(), a=1.0)


def test_later_edits_of_the_data_do_not_reach_the_graph():
    data = np.ones(2000)
    graph = Graph(lambda a: (a * data).sum(), a=1.0)
    data[:] = 2
    assert graph.value(graph.start) == 2000
    assert Graph(graph.function, a=1.0).value(graph.start) == 4000


def test_traces_in_several_threads_do_not_meet():
    def check(k):
        return agree(
            lambda a: sum(math.exp(a * k / n) if a > k else a for n in range(1, 40)), a=2.5
        ).traced.paths

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(check, range(8))) == [2] * 8


def test_tracing_imports_no_heavy_library():
    script = (
        "import sys, numpy as np; from tests.compiler.tracing.checks import agree;"
        "agree(lambda a: np.interp(a, [0, 1], [1, 2]) + np.linalg.norm([a, 1]), a=0.5);"
        "assert not {'scipy.stats', 'pandas', 'xarray'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
