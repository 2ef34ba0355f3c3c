import ctypes
import ctypes.util
import math
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import batlab as bat
from batlab.model.binding import bind
from batlab.model.calling import unchanged
from batlab.model.likelihood import Likelihood
from tests.model.checks import assert_gradient_matches_density, opaque

PRIOR = bat.Prior(x=bat.Normal(0, 1))
TABLE = np.arange(5.0)
calls = 0


def halvings(x):
    """A list of unknown length, which only numba compiles."""
    rests = [abs(x) + 2.0]
    while rests[-1] > 1:
        rests.append(rests[-1] / 2)
    return len(rests) - 1


def at(target, x):
    return target.log_likelihood(np.array([[x]], dtype=float))[0]


def test_numba_takes_helpers_and_the_whole_point():
    def log_likelihood(p):
        return -halvings(p.x) - p["v"][1] ** 2 - p[0] * p.n

    posterior = bat.Posterior(log_likelihood, bat.Prior(PRIOR, n=3, v=bat.Normal(0, 1, shape=2)))
    target = bind(posterior)
    assert target.backend == "numba" and target.thread_safe and target.notes[0].facts == {"backend": "numba"}
    assert posterior.log_likelihood({"x": 3.0, "v": [0, 2]}) == -3 - 4 - 9
    assert_gradient_matches_density(target, np.array([0.3, 0.1, 0.5]))


def test_a_jitted_function_gets_fresh_globals_and_bounds_checks():
    table = TABLE.copy()

    @numba.njit(fastmath=True, boundscheck=False)
    def log_likelihood(x):
        return -table[halvings_jitted(x)]

    halvings_jitted = numba.njit(halvings)
    assert log_likelihood(0.5) == -2
    table *= 10
    target = bind(bat.Posterior(log_likelihood, PRIOR))
    assert target.backend == "numba" and at(target, 0.5) == -20
    with pytest.raises(IndexError) as caught:
        at(target, 1000)
    assert "x=1000" in caught.value.__notes__[0]


def fit_of(seed):
    rng = np.random.default_rng(seed)
    data, table, scale, count = rng.normal(size=20 + seed), rng.random((3, 4)).T, rng.random(), 20 + seed
    switch, nested = float(seed % 2), (data, (1, rng.random()))

    def term(value):
        return scale * halvings(value)

    def log_likelihood(x, shift=data * 2, chosen=data > 0):
        total = sum([term(x - data[i]) for i in range(count)]) + table[2, 1] + shift[chosen].sum()
        total += nested[0][nested[1][0]] * nested[1][1]
        return total + 5 if switch == 0 else total

    return log_likelihood


def test_numba_code_is_compiled_once_and_each_model_keeps_its_data():
    functions = [fit_of(seed) for seed in range(4)]
    targets = [bind(bat.Posterior(function, PRIOR)) for function in functions]
    assert {target.backend for target in targets} == {"numba"}
    assert len({target._backend._code[0].address for target in targets}) == 1
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda target: target.log_likelihood(np.full((5000, 1), 0.3)), targets))
    for function, found in zip(functions, values):
        np.testing.assert_allclose(found, function(0.3), rtol=1e-12)


def test_numba_code_is_not_shared_between_different_library_functions():
    def using(function):
        return bind(bat.Posterior(lambda x: function(x) + 0 * halvings(x), PRIOR))

    first, second = using(math.sin), using(math.cos)
    assert first.backend == second.backend == "numba"
    assert (at(first, 0), at(second, 0)) == (0, 1)


def test_python_keeps_the_users_jitted_helper_compiled_and_checked():
    element = numba.njit(lambda index: TABLE[index])
    target = bind(bat.Posterior(lambda x: -element(int(abs(opaque(x)))), PRIOR))
    assert target.backend == "python" and at(target, 3) == -3
    with pytest.raises(IndexError):
        at(target, 10)


def test_a_c_function_through_ctypes():
    library = ctypes.CDLL(ctypes.util.find_library("m") or "ucrtbase")
    library.cosh.restype, library.cosh.argtypes = ctypes.c_double, [ctypes.c_double]
    posterior = bat.Posterior(lambda x: -library.cosh(x), PRIOR)
    assert posterior.backend == "python"
    assert posterior.log_likelihood({"x": 2}) == -math.cosh(2)
    assert posterior.gradient({"x": 2})["x"] == pytest.approx(-math.sinh(2) - 2, rel=1e-6)


def test_traced_code_raises_where_python_does():
    def log_likelihood(x):
        if x > 5:
            raise OverflowError("too far")
        return math.log(x + 7)

    target = bind(bat.Posterior(log_likelihood, PRIOR))
    assert target.backend == "traced" and at(target, 0) == pytest.approx(math.log(7))
    with pytest.raises(OverflowError, match="too far"):
        at(target, 6)
    with pytest.raises(ValueError, match=r"domain|positive"):
        at(target, -8)


def test_code_that_traces_to_other_values_is_not_used(monkeypatch):
    def mistraced_beyond(start):
        def evaluate(self, point, prepare=unchanged):
            error = 0 if prepare is unchanged else 1e-5 * np.maximum(point["x"] - start, 0)
            return [value + error for value in honest(self, point, prepare)]

        monkeypatch.setattr(Likelihood, "evaluate", evaluate)
        return bind(bat.Posterior(lambda x: -x * x, PRIOR))

    honest = Likelihood.evaluate
    assert mistraced_beyond(0).backend != "traced"
    far_out = mistraced_beyond(5)
    assert far_out.backend == "traced" and far_out.verified(np.array([[1.0]])) is far_out
    checked = far_out.verified(np.array([[6.0]]))
    assert checked.backend == "python" and at(checked, 6) == -36


def test_rounding_noise_is_no_mismatch():
    t = np.linspace(0, 1, 30)

    def ill_conditioned(x):
        kernel = np.exp(-0.5 * np.subtract.outer(t, t) ** 2 * np.exp(x)) + 1e-11 * np.eye(30)
        return -0.5 * np.sin(9 * t) @ np.linalg.solve(kernel, np.sin(9 * t))

    def cancelling(x):
        data = 1e6 + t
        return -(np.sum(data**2) - 2 * np.sum(data * (1e6 + x)) + np.sum((1e6 + x + 0 * t) ** 2))

    assert bat.Posterior([ill_conditioned], PRIOR).backend == "traced"
    assert bat.Posterior(cancelling, PRIOR).backend == "traced"


def counters():
    in_list, in_cell = [0], 0

    def with_list(x):
        in_list[0] += 1
        return -x * x

    def with_nonlocal(x):
        nonlocal in_cell
        in_cell += 1
        return -x * x

    def with_global(x):
        global calls
        calls += 1
        return -x * x

    class WithAttribute:
        count = 0

        def __call__(self, x):
            self.count += 1
            return -x * x

    def note(log, x):
        log.append(x)
        return -x * x

    instance, seen = WithAttribute(), []
    return [
        (with_list, lambda: in_list[0]),
        (with_nonlocal, lambda: in_cell),
        (with_global, lambda: calls),
        (instance, lambda: instance.count),
        (lambda x: note(seen, x), lambda: len(seen)),
    ]


@pytest.mark.parametrize(("function", "count"), counters())
def test_side_effects_happen_as_in_python(function, count):
    target = bind(bat.Posterior(function, PRIOR))
    before = count()
    target.log_density(np.zeros((25, 1)))
    assert target.backend == "python" and count() == before + 25


def test_an_error_that_does_not_repeat_keeps_its_traceback_and_point():
    count = [0]

    def log_likelihood(x):
        count[0] += 1
        if count[0] == 50:
            raise RuntimeError("the fiftieth")
        return 0.0

    with pytest.raises(RuntimeError) as caught:
        bind(bat.Posterior(log_likelihood, PRIOR)).log_density(np.full((99, 1), 0.25))
    text = "".join(traceback.format_exception(caught.value))
    assert 'raise RuntimeError("the fiftieth")' in text and "x=0.25" in text


@pytest.mark.parametrize("noise", [np.random.default_rng(0).normal, lambda: np.random.normal()])
def test_random_numbers_stay_random(noise):
    target = bind(bat.Posterior(lambda x: noise(), PRIOR))
    values = target.log_likelihood(np.zeros((9, 1)))
    target.check_unchanged(np.zeros((9, 1)), values)
    assert target.backend == "python" and len(set(values)) == 9


def test_one_thread_at_a_time_unless_asked():
    inside, company, barrier = threading.Lock(), [], threading.Barrier(2, timeout=60)

    def log_likelihood(x):
        if x == 7:
            barrier.wait()
        elif inside.acquire(blocking=False):
            time.sleep(0.001)
            inside.release()
        else:
            company.append(x)
        return 0.0

    targets = [bind(bat.Posterior(log_likelihood, PRIOR)) for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda target: target.log_density(np.zeros((20, 1))), targets))
        assert not company and not targets[0].thread_safe
        assert list(pool.map(at, [targets[0].concurrent()] * 2, [7, 7])) == [0, 0]


def hidden(s, v):
    return -opaque(s) * opaque(v[0]) ** 2 - opaque(v[1])


HIERARCHY = bat.Prior(s=bat.HalfNormal(2), v=lambda s: bat.Normal(1, s, shape=2))


@pytest.mark.parametrize(
    "gradient",
    [
        lambda s, v: {"v": [-2 * s * v[0], -1], "s": -(v[0] ** 2)},
        lambda p: (-(p.v[0] ** 2), np.array([-2 * p.s * p.v[0], -1])),
        lambda s, v: np.array([-(v[0] ** 2), -2 * s * v[0], -1]),
    ],
)
def test_a_given_gradient_is_chained_through_the_prior(gradient):
    target = bind(bat.Posterior(hidden, HIERARCHY, gradient))
    assert target.backend == "python" and target.exact_gradient and target.smooth
    assert_gradient_matches_density(target, np.array([0.2, -0.4, 0.9]))


@pytest.mark.parametrize(
    ("gradient", "message"),
    [
        (lambda s, v: [v[0] ** 2, 2 * s * v[0], 1], "disagrees with finite differences"),
        (lambda s, v: [0, 0], "returned 2 numbers"),
        (lambda s, v: {"S": 0}, "Did you mean 's'"),
    ],
)
def test_a_wrong_gradient_is_refused(gradient, message):
    with pytest.raises(bat.ModelError, match=message):
        bind(bat.Posterior(hidden, HIERARCHY, gradient))


def test_each_backend_states_its_cost_and_abilities():
    functions = lambda x: -x * x, lambda x: -halvings(x), lambda x: -opaque(x)
    traced, jitted, plain = targets = [bind(bat.Posterior(function, PRIOR)) for function in functions]
    assert [target.backend for target in targets] == ["traced", "numba", "python"]
    assert 0 < traced.cost < jitted.cost < plain.cost
    assert [target.costly for target in targets] == [False, False, True]
    assert [target.compiled for target in targets] == [True, True, False]
    assert [target.joint_gradient for target in targets] == [True, False, False]
    by_hand = bind(bat.Posterior(functions[2], PRIOR, gradient=lambda x: -1.0))
    assert by_hand.exact_gradient and not by_hand.joint_gradient


def test_the_cost_of_a_traced_model_grows_with_its_data():
    def cost(n):
        data = np.linspace(0, 1, n)
        return bind(bat.Posterior(lambda x: -np.sum(np.cosh(data - x)), PRIOR)).cost

    assert cost(100_000) / cost(10_000) == pytest.approx(10, rel=0.01)


def test_a_target_marks_its_discrete_coordinates():
    target = bind(bat.Prior(PRIOR, k=bat.Poisson(3.0, shape=2), w=bat.Dirichlet([1, 1, 1])))
    assert target.discrete.tolist() == [False, True, True, False, False] and target.proper_prior


@pytest.mark.parametrize(
    ("backend", "last"),
    [("traced", lambda x: x if x > 0 else 3 * x), ("numba", lambda x: halvings(x)), ("python", opaque)],
)
def test_the_terms_of_a_likelihood_stay_apart_by_name(backend, last):
    def counts(x):
        return -0.3 * x * x

    target = bind(bat.Posterior([counts, lambda p: 0.1, counts, lambda x: last(x)], PRIOR))
    z = np.array([[-0.7], [2.9]])
    terms = target.log_likelihood_terms(z)
    assert target.backend == backend and list(terms) == ["counts", "term", "counts_2", "term_2"]
    expected = [[counts(x), 0.1, counts(x), last(x)] for x in z[:, 0]]
    np.testing.assert_allclose(np.column_stack(list(terms.values())), expected, rtol=1e-14)
    np.testing.assert_allclose(sum(terms.values()), target.log_likelihood(z), rtol=1e-13)
