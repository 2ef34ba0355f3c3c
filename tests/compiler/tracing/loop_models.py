"""Loops as scientists write them. Each is a function of three positive numbers near 0.5."""

import itertools
import math
from collections import deque, namedtuple
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

N = 700
rng = np.random.default_rng(0)
y = rng.normal(size=N)
y_list, times = y.tolist(), np.cumsum(rng.exponential(size=N))
gaps = np.where(rng.random(N) < 0.2, np.nan, y)
pairs = rng.normal(size=(N, 2))
symbols, counts = rng.integers(0, 3, N), rng.poisson(3, N)
home, away = rng.integers(0, 10, N), rng.integers(10, 20, N)
records = [{"site": f"s{k}", "value": v} for k, v in zip(symbols, y_list)]
table = pd.DataFrame({"value": y, "count": counts})
work = np.zeros(N)

COMPILED, REFUSED = {}, {}


def compiled(function):
    COMPILED[function.__name__] = function
    return function


def refused(function):
    """A loop that must not be compiled as it stands. It may be unrolled."""
    REFUSED[function.__name__] = function
    return function


@compiled
def kalman(a, b, c):
    mean, variance, total = 0.0, 1.0, 0
    for value in y:
        spread = variance + c**2
        total -= 0.5 * (math.log(spread) + (value - mean) ** 2 / spread)
        gain: float = variance / spread
        mean = a * (mean + gain * (value - mean))
        variance = a**2 * variance * (1 - gain) + b**2
    return total + gain


@compiled
def kalman_with_matrices_and_gaps(a, b, c):
    move, x, cov, total = np.array([[a, 0.1], [0, b]]), np.zeros(2), np.eye(2), 0.0
    for t in range(N):
        x, cov = move @ x, move @ cov @ move.T + c * np.eye(2)
        if np.isnan(gaps[t]):
            continue
        spread, miss = cov + np.eye(2), pairs[t] - x
        gain = cov @ np.linalg.inv(spread)
        x = x + gain @ miss
        cov -= gain @ cov
        total += miss @ np.linalg.solve(spread, miss) + np.log(np.linalg.det(spread))
    return total


@compiled
def garch_in_an_array(a, b, c):
    h, miss = np.empty(N), y - c
    h[0] = np.var(y)
    for t in range(1, N):
        h[t] = a + 0.2 * miss[t - 1] ** 2 + b * h[t - 1]
    return np.sum(np.log(h) + miss**2 / h)


@compiled
def garch_in_a_list(a, b, c):
    h = [1.0]
    for value in y_list[:-1]:
        h.append(a + (c if value < b else 0.1) * (value - b) ** 2 + b * h[-1])
    return stats.norm.logpdf(y, 0, np.sqrt(h)).sum()


@compiled
def list_made_beforehand(a, b, c):
    level = [None] * N
    for t in range(N):
        level[t] = c if t == 0 else a * level[t - 1] + b * y_list[t]
    return sum(x**2 for x in level)


@compiled
def arma_with_slices(a, b, c):
    errors, weights = np.zeros(N), np.array([a, -b, 0.1]) / 2
    for t in range(3, N):
        errors[t] = y[t] - c * y[t - 3 : t].sum() - weights @ errors[t - 3 : t][::-1]
    return errors @ errors


@compiled
def seasonal(a, b, c):
    season, level, total = np.zeros(N + 24), y[0], 0.0
    for t, value in enumerate(y):
        total += (value - level - season[t]) ** 2
        level += a * (value - season[t] - level)
        season[t + 24] = b * (value - level) + c * season[t]
    return total


@compiled
def hidden_markov(a, b, c):
    move = np.array([[a, 1 - a], [1 - b, b]])
    emit = np.array([[c, 0.2, 0.8 - c], [0.1, 0.3, 0.6]])
    alpha, total = np.zeros((N, 2)), 0.0
    alpha[0] = 0.5
    for t in range(1, N):
        for j in range(2):
            alpha[t][j] = sum(alpha[t - 1, i] * move[i, j] for i in range(2)) * emit[j, symbols[t]]
        scale = alpha[t].sum()
        alpha[t] /= scale
        total += np.log(scale)
    return total + alpha[N // 2, 0]


@compiled
def hidden_markov_in_logs(a, b, c):
    move, alpha = np.log([[a, 1 - a], [1 - b, b]]), np.zeros(2)
    emitted = stats.norm.logpdf(y[:, None], [-c, c])
    for row in emitted:
        alpha = special.logsumexp(alpha[:, None] + move, axis=0) + row
    return special.logsumexp(alpha)


@compiled
def backwards(a, b, c):
    value = np.zeros(N)
    for t in reversed(range(N - 1)):
        value[t] = a * np.tanh(value[t + 1]) + b * y[t] + c
    return np.sum(value * y)


@compiled
def ratings_indexed_by_data(a, b, c):
    rating, total = np.zeros(20), 0.0
    for i, j, result in zip(home, away, y > 0):
        p = special.expit(b * (rating[i] - rating[j]) + c)
        total += np.log(p if result else 1 - p)
        rating[i] += a * (result - p)
        rating[j] -= a * (result - p)
    return total


@compiled
def short_list_indexed_by_data(a, b, c):
    values, total = [0.0, 0.0, 0.0], 0.0
    for choice, reward in zip(symbols.tolist(), y_list):
        total += b * values[choice] - math.log(sum(math.exp(b * v) for v in values))
        values[choice] += a * (c * reward - values[choice])
    return total


@compiled
def euler_with_a_helper(a, b, c):
    def change(state):
        prey, hunters = state
        return np.array([a * prey - b * prey * hunters, c * hunters * (prey - 1)])

    state, path = np.array([1.0, 0.5]), []
    for _ in range(N):
        state = state + 0.01 * change(state)
        path.append(state)
    return np.sum(np.array(path) * pairs)


@compiled
def euler_until_a_time(a, b, c):
    t, state, path = 0.0, np.array([a, 0.0]), []
    while t < 7:
        state += 0.01 * np.array([state[1], -b * state[0] + c * np.sin(t)])
        t += 0.01
        path.append((t, state.copy()))
    return sum(time * x[0] for time, x in path[:: len(path) // 10])


@compiled
def euler_between_observations(a, b, c):
    x, total = a, 0.0
    for (before, after), value in zip(itertools.pairwise(times), y):
        for _ in range(40):
            x += (after - before) / 40 * (b * x * (1 - x) - 0.1 * c)
        total += (x - value) ** 2
    return total


@compiled
def counter_as_index(a, b, c):
    x, k, seen = a, 0, np.zeros(N // 7)
    for i in range(N):
        x = b * np.cos(x) + c * y[i]
        if i % 7 == 0:
            seen[k] = x
            k += 1
    return np.sum(seen[:k] ** 2)


@compiled
def diffusion_with_two_buffers(a, b, c):
    u, new = a * np.sin(np.arange(30.0)), np.zeros(30)
    for _ in range(200):
        for i in range(1, 29):
            new[i] = u[i] + 0.1 * b * (u[i - 1] - 2 * u[i] + u[i + 1]) + 0.01 * c
        u, new = new, u
    return u @ u


@compiled
def diffusion_in_rows(a, b, c):
    u = np.zeros((200, 30))
    u[0] = a * np.sin(np.arange(30.0))
    for n in range(199):
        u[n + 1, 1:-1] = u[n, 1:-1] + 0.1 * b * np.diff(u[n], 2) + 0.01 * c
    return np.sum(u**2)


@compiled
def newton_on_an_array(a, b, c):
    mean = b * times[:50] + c
    anomaly, step = mean, np.ones(50)
    while np.abs(step).max() > 1e-12:
        step = (anomaly - a * np.sin(anomaly) - mean) / (1 - a * np.cos(anomaly))
        anomaly = anomaly - step
    anomaly[0] = 0
    return np.sum(np.sin(anomaly))


def _root(mean, e):
    x = mean
    for _ in range(100):
        new = x - (x - e * math.sin(x) - mean) / (1 - e * math.cos(x))
        if abs(new - x) < 1e-11:
            return new
        x = new
    raise RuntimeError("no convergence")


@compiled
def newton_for_each_point(a, b, c):
    return np.sum(np.sin([_root(b * t + c, a) for t in times[:60]]))


@compiled
def iteration_with_a_count(a, b, c):
    x, error, count = c, math.inf, 0
    while error > 1e-13 and count < 500:
        x, old = a * math.cos(b * x), x
        error = abs(x - old)
        count += 1
    return x


@compiled
def series_with_break_and_else(a, b, c):
    total, term = 0.0, 1.0
    for k in itertools.count(1):
        term *= (a + b) / k
        total += term
        if term < 1e-15:
            break
    for value in y:
        if value > 4 * c:
            found = value
            break
    else:
        found = -1.0
    return total * found * c


@compiled
def branch_for_each_point(a, b, c):
    total = 0.0
    for value in y:
        miss = abs(value - a)
        if miss < b:
            total += miss**2 / 2
        elif miss < 4 * c:
            total += b * (miss - b / 2)
    return total


@compiled
def few_points_with_branches(a, b, c):
    return sum([a * v if v > b else c * v**2 for v in y[:12]])


@compiled
def early_return(a, b, c):
    h = np.ones(N)
    for t in range(1, N):
        h[t] = a * h[t - 1] + b * y[t] + 4 * c
        if h[t] <= 0:
            return -np.inf
    return np.log(h).sum()


@compiled
def break_while_filling(a, b, c):
    x = np.zeros(N)
    for t in range(1, N):
        x[t] = x[t - 1] + a * 0.1 + b * 0.1 * y[t]
        if x[t] > 20 * c:
            break
    return x.sum() + t


@compiled
def ragged_inner_loop(a, b, c):
    total = 0.0
    for i in range(120):
        rate = c
        for j in range(i):
            rate += a * np.exp(-b * (times[i] - times[j]))
        total += np.log(rate)
    return total


@compiled
def previous_starts_as_none(a, b, c):
    previous, total = None, 0.0
    for value in y:
        if previous is not None:
            total += (value - a * previous) ** 2
        previous = b * value + c
    return total


@compiled
def records_and_labels(a, b, c):
    effects = {"s0": a, "s1": b, "s2": c}
    return sum((r["value"] - effects[r["site"]]) ** 2 * (2 if r["site"] == "s1" else 1) for r in records)


@compiled
def rows_of_a_table(a, b, c):
    level = total = 0.0
    for row in table.itertuples():
        level = a * level + b * row.value
        total += row.count * level - c * math.exp(level) - math.log(math.factorial(row.count))
    return total


@compiled
def filtered_comprehension(a, b, c):
    return np.sum([a * np.sin(b * v + c) for v in gaps if not np.isnan(v)])


@compiled
def delay_line(a, b, c):
    recent, total = deque([0.0] * 3, maxlen=3), 0.0
    for value in y:
        recent.append(a * recent[-1] - b * recent[0] / 2 + c * value)
        total += recent[-1] ** 2
    return total


State = namedtuple("State", "level slope")


@dataclass
class Smoother:
    weight: float
    state: State
    total: float = 0.0

    def update(self, value):
        miss = value - self.state.level
        self.total += miss**2
        self.state = State(self.state.level + self.state.slope + self.weight * miss, 0.1 * miss)

    def run(self):
        for value in y:
            self.update(value)
        return self.total


@compiled
def methods_that_change_their_object(a, b, c):
    return Smoother(a, State(b, c)).run()


@compiled
def work_array_from_outside(a, b, c):
    work[0] = c
    for t in range(1, N):
        work[t] = a * work[t - 1] + b * y[t]
    return work @ work


@compiled
def loop_on_data_then_on_parameters(a, b, c):
    positive = []
    for i in range(N):
        if y[i] > 0:
            positive.append(i)
    total = 0.0
    for i in positive:
        total = a * total + b * y_list[i] + c
    return total / len(positive)


@compiled
def until_the_list_is_full(a, b, c):
    levels = [c]
    while len(levels) < N:
        levels.append(a * levels[-1] + b * y[len(levels)])
    return np.sum(np.square(levels))


@compiled
def table_indexed_by_the_step(a, b, c):
    level = total = 0.0
    for i in range(len(table)):
        level = a * level + b * table["value"].iloc[i] + c * table.loc[i, "count"]
        total += level**2
    return total


@compiled
def sum_over_earlier_events(a, b, c):
    rates = [c + sum(a * np.exp(b * (times[j] - times[i])) for j in range(i)) for i in range(120)]
    return np.sum(np.log(rates))


@compiled
def changed_in_place_and_then_replaced(a, b, c):
    x = np.array([a, b])
    for value in y:
        x += c
        x = x * (1 + 0.001 * value)
    return x @ x


@compiled
def vectorized_branches(a, b, c):
    return np.vectorize(lambda v, edge: a * v if v > edge else c * math.sin(v))(y, b).sum()


@compiled
def error_that_names_the_step(a, b, c):
    total = c
    for t in range(N):
        total = a * total + b * y[t] ** 2
        if total > 100:
            raise ValueError(f"too large at step {t}")
    return total


@refused
def step_in_a_key(a, b, c):
    shifts, total = {f"day {N - 2}": c}, 0.0
    for t in range(N):
        total = a * total + b * y[t] + shifts.get(f"day {t}", 0.0)
    return total


@refused
def identity_of_a_flag(a, b, c):
    total = 0.0
    for flag in (y > 0).tolist():
        total = a * total + (b if flag is True else c)
    return total


@refused
def list_repeated(a, b, c):
    return sum(np.prod([a + b * c] * k) for k in counts.tolist())


@refused
def error_caught_at_some_steps(a, b, c):
    shifts, total = {3: c, N - 1: b}, 0.0
    for t in range(N):
        try:
            total = a * total + shifts[t] + y_list[t + 1]
        except LookupError:
            total += b
    return total


@refused
def one_array_appended_again_and_again(a, b, c):
    x, path = np.array([a, b]), []
    for value in y:
        x += c * value * a
        path.append(x)
    return np.sum(np.array(path) * pairs)


@refused
def old_name_for_an_array_that_changes(a, b, c):
    x, old, total = np.array([a, b]), np.zeros(2), 0.0
    for value in y:
        x *= 1 + 0.01 * c * value
        total += np.sum(x - old)
        old = x
    return total


@refused
def first_value_changed_in_place(a, b, c):
    x = first = np.array([a, b])
    for value in y:
        x += c
        x = x * np.cos(value * a)
    return first.sum() + x.sum()


@refused
def view_kept_after_the_loop(a, b, c):
    x = np.ones((N, 2))
    for t in range(1, N):
        row = x[t]
        row += a * x[t - 1] + b * y[t]
    x *= c
    return row.sum()


@refused
def written_through_the_last_name(a, b, c):
    rows, best = np.outer(y, [a, b]), np.zeros(2)
    for row, value in zip(rows, y):
        if value > 1:
            best = row
        a = a * np.cos(b) + c
    best *= 100
    return rows.sum() + a


@refused
def large_whole_numbers(a, b, c):
    seed, total = 1, 0.0
    for _ in range(N):
        seed = (6364136223846793 * seed + 1) % 2**50
        total = a * total + b * (seed % 7) + c
    return total


@refused
def items_from_an_iterator(a, b, c):
    values, total = iter(y_list), 0.0
    for _ in range(N - 1):
        total = a * total + b * next(values) + c
    return total + next(values)


@refused
def growing_array(a, b, c):
    x = np.array([c])
    for value in y:
        x = np.append(x, a * x[-1] + b * value)
    return x.sum()


@refused
def growing_dictionary(a, b, c):
    level = {-1: c}
    for t in range(N):
        level[t] = a * level[t - 1] + b * y[t]
    return sum(level.values())


@refused
def functions_made_in_the_loop(a, b, c):
    made = []
    for value in y:
        made.append(lambda x=a * value + b: x * c)
    return made[3]()


@refused
def whole_number_that_truncates(a, b, c):
    x, total = 0, 0.0
    for value in y:
        pair = np.array([x, x])
        pair[0] = 3.7
        total += pair[0] * a
        x = 0 if value > 0 else b * c
    return total


@refused
def slice_cut_short_at_first(a, b, c):
    total = 0.0
    for t in range(N):
        total = a * total + b * y[t - 3 : t].sum() + c
    return total
