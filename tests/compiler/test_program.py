"""Statuses, fallbacks and the reuse of machine code."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from batlab.compiler import build
from batlab.compiler.codegen import emit
from batlab.compiler.llvm import writer
from batlab.compiler.primitives.elementwise import ALGEBRA as m
from batlab.compiler.primitives.elementwise import Term
from batlab.compiler.program import compile_graph
from batlab.compiler.runtime.native import Native
from tests.compiler.graphs import check_gradient

X = build.variable(1)
NEGATIVE = m.less(X, 0).node


def test_a_batch_stops_at_the_first_failure():
    status, done, out = compile_graph(X, [m.sqrt(X).node], unless=NEGATIVE).batch(
        [[4.0], [9.0], [-1.0], [1.0]]
    )
    assert (status, done, out[:2, 0].tolist()) == (1, 2, [2, 3])


def test_the_fallback_answers_where_the_graph_cannot():
    def plain(x, out):
        out[0] = 10 / (int(x[0]) + 2)
        return 0

    native = compile_graph(X, [m.sqrt(X).node], unless=NEGATIVE).or_else(Native.from_python(plain, 1, 1))
    status, done, out = native.batch([[4.0], [-1.0], [-2.0]])
    assert (status, done, out[:2, 0].tolist()) == (1, 2, [2, 10])


def test_new_data_reuse_the_machine_code():
    first, second = (compile_graph(X, [m.multiply(X, np.arange(20) + shift).node]) for shift in (0.5, 1.5))
    assert first.address == second.address
    assert (first([2.0])[1][3], second([2.0])[1][3]) == (7, 9)


def test_a_long_unrolled_loop():
    def recursion(a):
        level = Term(a)
        for step in np.linspace(0, 1, 1200):
            level = m.log1p(m.exp(-level)) + Term(a) * step
        return level.node

    check_gradient(recursion, 0.3)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names x86 processors")
@pytest.mark.timeout(0)  # each test that it starts has its own limit
@pytest.mark.parametrize("cpu", ["haswell", "x86-64"])
def test_lesser_processors(cpu):
    folders = ["primitives", "autodiff", "control/test_subgraphs.py", "test_random_expressions.py"]
    tests = [str(Path(__file__).parent / folder) for folder in folders]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    result = subprocess.run(command, env=os.environ | {"BATLAB_CPU": cpu}, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-3000:]


LONG_PROGRAM = """
import threading, numpy as np
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.program import compile_graph
from tests.compiler.tracing.checks import Graph

def f(a, b):
    y = a * np.linspace(1, 2, 200)
    for _ in range(700):
        y = y + 0.001 * (a * np.tanh(y) - b * y)
    return y.sum()

graph = Graph(f, a=0.5, b=0.4)
native = compile_graph(graph.variable, [gradient(graph.node, graph.variable)])
threading.stack_size(400_000)
threading.Thread(target=lambda: print(native(graph.start)[1].sum())).start()
"""


def test_a_long_program_runs_on_a_small_stack():
    root = Path(__file__).parents[2]
    result = subprocess.run([sys.executable, "-c", LONG_PROGRAM], capture_output=True, text=True, cwd=root)
    assert result.returncode == 0, result.stderr
    assert float(result.stdout) > 0


@pytest.mark.parametrize("shape", [(), (3,), (2, 130)])
def test_code_that_is_cut_into_sections(monkeypatch, shape):
    monkeypatch.setattr(writer, "_LONGEST_SEQUENCE", 5)
    monkeypatch.setattr(emit, "_MOST_CARRIED_REDUCTIONS", 1)

    def step(states, rows):
        y = Term(states[0])
        return [m.where(m.less(y, 1), m.arctan(y), m.sin(y) / Term(build.reduce_sum(y.node))).node], states

    def function(a, y):
        logs = build.reduce_sum(m.log(Term(a) * Term(y) + 2).node)
        return (Term(build.scan(step, [y], steps=3)[1][0]) * Term(logs) * Term(a)).node

    check_gradient(function, 0.3, np.random.default_rng(0).uniform(0.5, 1.5, shape))
