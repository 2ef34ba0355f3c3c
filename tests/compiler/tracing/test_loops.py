"""Loops compile to graphs whose size does not depend on their length, and that answer as Python does."""

import linecache
import pickle
import subprocess
import sys

import numpy as np
import pytest

import batlab as bat
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.ir.graph import walk
from batlab.compiler.ir.subgraph import count_inside
from batlab.compiler.program import compile_graph
from batlab.compiler.tracing import Untraceable, session
from batlab.model.binding import bind
from batlab.usercode.pickling import dumps
from tests.compiler.tracing import loop_models
from tests.compiler.tracing.checks import Graph
from tests.compiler.tracing.random_loops import random_program

POINT = {"a": 0.45, "b": 0.55, "c": 0.5}
PRIOR = bat.Prior({name: bat.Uniform(0.1, 0.9) for name in POINT})
CELL = """\
import numpy as np
y = np.sin(np.arange({steps}))

def smoothed(a, b, c):
    level, total = c, 0.0
    for value in y:
        level = a * level + b * value
        total -= np.square(level - value)
    return total
"""


@pytest.fixture
def never_unrolled_first(monkeypatch):
    monkeypatch.setattr(session, "BRIEF_OPERATIONS", 0)


def size(graph):
    return count_inside(walk([graph.node]))


def slopes(graph, x, step):
    return np.array([(graph.plain(x + h) - graph.plain(x - h)) / (2 * step) for h in step * np.eye(len(x))])


def check_machine_code(graph, points):
    """Compare value and gradient with the plain call's. Gives how many gradients could be compared."""
    native = compile_graph(
        graph.variable, [graph.node, gradient(graph.node, graph.variable)], graph.traced.unless
    )
    compared = 0
    for x in points:
        status, (value, *found) = native(x)
        if status == 0:
            assert value == pytest.approx(graph.plain(x), rel=1e-9, abs=1e-9)
            expected = slopes(graph, x, 1e-6)
            # The two differ only where a jump lies between the points.
            if np.allclose(found, expected, 1e-4, 1e-4) or np.allclose(
                expected, slopes(graph, x, 1e-7), 1e-5, 1e-5
            ):
                np.testing.assert_allclose(found, expected, 1e-4, 1e-4)
                compared += 1
    return compared


def defined(text, name, keep_source=True):
    if keep_source:
        linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
    space = {"__name__": "__main__"}
    exec(compile(text, name, "exec"), space)
    return space["smoothed"]


@pytest.mark.parametrize("name", loop_models.COMPILED)
def test_a_loop_compiles(name):
    graph = Graph(loop_models.COMPILED[name], **POINT)
    assert size(graph) < 300
    assert check_machine_code(graph, [graph.start]) == 1


@pytest.mark.parametrize("name", loop_models.REFUSED)
def test_a_loop_that_cannot_be_compiled_keeps_its_answer(name, never_unrolled_first):
    Graph(loop_models.REFUSED[name], **POINT).check()


@pytest.mark.parametrize("name", ["early_return", "break_while_filling", "series_with_break_and_else"])
def test_a_loop_ends_where_python_ends_it(name):
    graph = Graph(loop_models.COMPILED[name], **POINT)
    for c in (0.01, 0.2, 3.0):
        graph.check([0.45, 0.55, c])


def test_random_programs(never_unrolled_first, monkeypatch):
    monkeypatch.setattr(session, "MAX_OPERATIONS", 1500)
    compared = 0
    for seed in range(16):
        function, text = random_program(seed)
        try:
            graph = Graph(function, **POINT)
        except Untraceable:
            continue
        if any(node.op in ("scan", "while") for node in walk([graph.node])) and size(graph) < 600:
            print(text)  # shown if the comparison fails
            compared += check_machine_code(graph, np.random.default_rng(seed).uniform(0.1, 0.9, (2, 3)))
    assert compared >= 10


def test_the_graph_is_the_same_for_any_length_but_its_cost_is_not():
    short, long = (defined(CELL.format(steps=n), f"<{n} steps>") for n in (1000, 100_000))
    assert size(Graph(short, **POINT)) == size(Graph(long, **POINT))
    costs = [bind(bat.Posterior(function, PRIOR)).cost for function in (short, long)]
    assert costs[1] / costs[0] == pytest.approx(100, rel=0.1)


def test_a_short_loop_stays_unrolled():
    graph = Graph(defined(CELL.format(steps=30), "<30 steps>"), **POINT)
    assert all(node.op != "scan" for node in walk([graph.node]))


def test_independent_passes_need_no_loop():
    graph = Graph(loop_models.branch_for_each_point, **POINT)
    assert all(node.op != "scan" for node in walk([graph.node]))


def test_a_function_from_a_notebook_cell():
    from IPython.core.interactiveshell import InteractiveShell

    main = sys.modules["__main__"]
    shell = InteractiveShell()
    try:
        shell.run_cell("%precision 3\n" + CELL.format(steps=9000), store_history=True).raise_error()
        assert size(Graph(shell.user_ns["smoothed"], **POINT)) < 50
    finally:
        sys.modules["__main__"] = main


@pytest.mark.parametrize("source", ["missing", "edited"])
def test_without_its_source_a_loop_is_unrolled(source):
    text, name = CELL.format(steps=400).replace("0.0", "1.0"), f"<{source} source>"
    function = defined(text, name, keep_source=False)
    if source == "edited":
        defined(text.replace("total -=", "total +="), name)
    graph = Graph(function, **POINT)
    assert size(graph) > 1000
    graph.check()


def test_another_process_gets_the_source():
    function = defined(CELL.format(steps=9000), "<sent>")
    key = Graph(function, **POINT).node.key
    script = (
        "import pickle, sys; from tests.compiler.tracing.checks import Graph;"
        "pickle.dump(Graph(pickle.load(sys.stdin.buffer), a=1, b=1, c=1).node.key, sys.stdout.buffer)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], input=dumps(function), capture_output=True, check=True
    )
    assert pickle.loads(done.stdout) == key


def test_the_reason_for_a_slower_backend_names_the_loop(monkeypatch):
    monkeypatch.setattr(session, "MAX_OPERATIONS", 500)
    with pytest.raises(
        Untraceable, match=r"cannot be compiled, because it takes items from an iterator.*for _ in"
    ):
        Graph(loop_models.items_from_an_iterator, **POINT)


def test_the_plain_call_answers_where_a_pass_raises():
    graph = Graph(loop_models.error_that_names_the_step, **POINT)
    assert [graph.defers(np.array([a, 0.5, 0.5])) for a in (0.5, 1.5)] == [False, True]


def test_the_plain_call_answers_where_a_loop_does_not_end():
    def doubling(a):
        x = 1.0
        while x > 1e-6:
            x = x * a
        return x

    graph = Graph(doubling, a=0.5)
    native = compile_graph(graph.variable, [graph.node], graph.traced.unless)
    assert [native(np.array([a]))[0] for a in (0.5, 1.0)] == [0, 1]


def test_a_bisection_is_not_given_a_gradient_of_zero():
    def root(a):
        low, high = 0.0, 2.0
        while high - low > 1e-10:
            middle = (low + high) / 2
            low, high = (low, middle) if middle**2 > a else (middle, high)
        return low

    with pytest.raises(Untraceable, match="bisection"):
        Graph(root, a=0.5)


def test_a_slip_in_a_long_loop_is_still_noticed():
    def likelihood(a, b, c):
        expected = np.zeros(loop_models.N, int)
        for i, value in enumerate(loop_models.y):
            expected[i] = 10 * a * value + b + c
        return -np.sum(expected**2)

    assert "cut_to_integer" in repr(bind(bat.Posterior(likelihood, PRIOR)).notes)


def threshold(step):
    def likelihood(a, b, c):
        level = total = 0.0
        for value in loop_models.y:
            miss = value - level
            level = a * level + (b * miss + step if miss > 0 else c * miss)
            total -= miss**2
        return total

    return likelihood


def fixed_point(tolerance):
    def likelihood(a, b, c):
        x, old = c, np.inf
        while abs(x - old) > tolerance:
            x, old = a * np.cos(b * x), x
        return -10 * x

    return likelihood


@pytest.mark.parametrize(
    ("likelihood", "is_smooth"),
    [(threshold(0), True), (threshold(0.3), False), (fixed_point(1e-12), True), (fixed_point(0.05), False)],
)
def test_a_jump_inside_a_loop_is_found(likelihood, is_smooth):
    target = bind(bat.Posterior(likelihood, PRIOR))
    assert (target.backend, target.smooth) == ("traced", is_smooth)
