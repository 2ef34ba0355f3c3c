"""Random programs with loops, branches, views and aliases, as the text of a function of a, b and c."""

import linecache
import random
from types import SimpleNamespace

import numpy as np

N = 20
_OPENING = """\
def program(a, b, c):
    p, q, r, k, t = a, 0.3, 0, 0, 0
    u, v, w = np.array([a, b]), np.zeros(2), np.array([0.5, c])
    x, m = np.full(N + 2, {filling}), np.ones((N + 2, 2))
    grown, rows, short, full = [c, 0.1], [], [0.0, b, 1.0], [0.2] * (N + 2)
    box, named = SimpleNamespace(value=b), dict(value=0.1)

    def bump(amount):
        nonlocal q
        q = np.tanh(q + amount)
        return q

    def result():
        scalars = [p, q, r, k, box.value, named["value"], *short, *grown, *full]
        flat = np.concatenate([scalars, u, v, w, x, m.ravel(), *rows])
        return flat @ np.cos(np.arange(len(flat)))

"""
_HEADS = [
    "for t in range(N):",
    "for t in range(2, N):",
    "for t in reversed(range(N)):",
    "for t, r in enumerate(y):",
    "for t, (r, _) in enumerate(zip(y_list, y)):",
    "for t in order:",
]


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def index(self):
        return self.pick(["t", "t", "t", "t - 1", "t - 2", "t + 1", "N - 1 - t", "order[t]", "0", "k % N"])

    def scalar(self, depth=2):
        if depth and self.random.random() < 0.7:
            form = self.pick(["np.sin({} + {})", "np.tanh({} * {})", "0.5 * ({} - {})", "np.cos({} - {})"])
            return form.format(self.scalar(depth - 1), self.scalar(depth - 1))
        i = self.index()
        simple = [
            "a",
            "b",
            "c",
            "p",
            "q",
            "r",
            "y[t]",
            "y_list[t]",
            "0.1 * t",
            "0.1 * k",
            "box.value",
            "u[0]",
            "v[1]",
        ]
        indexed = [
            f"x[{i}]",
            f"m[{i}, 1]",
            f"m[{i}][0]",
            f"full[{i}]",
            "grown[-1]",
            "grown[-2]",
            "short[group[t]]",
        ]
        rare = [
            "x[t : t + 2].sum()",
            "x.mean()",
            "w @ u",
            "bump(b)",
            "named['value']",
            "sum(np.sin(z * p) for z in y) / N",
        ]
        return self.pick(self.pick([simple, simple, simple, indexed, indexed, rare]))

    def vector(self):
        name = self.pick(["u", "v", "w", f"m[{self.index()}]"])
        return self.pick(
            [f"np.sin({name} + {self.scalar(1)})"] * 3 + [name, f"{name}[::-1]", f"{name}.copy()"]
        )

    def condition(self):
        on_parameters = f"{self.scalar(1)} > {self.random.uniform(-0.2, 0.9):.4f}"
        return self.pick([on_parameters, on_parameters, "y[t] > 0.3", "t % 3 == 0", "t > 14", "k < 5"])

    def simple(self):
        s, i, name = self.scalar(), self.index(), self.pick("uvw")
        return self.pick(
            [
                *[f"{self.pick('pqr')} = {s}"] * 4,
                *[f"{self.pick('pqr')} += 0.1 * {s}"] * 2,
                *[f"x[{i}] = {s}"] * 3,
                *[f"{name} = {self.vector()}"] * 2,
                f"{name} += 0.1 * {self.vector()}",
                f"{name}[{self.pick('01')}] = {s}",
                f"x[{i}] += 0.1 * {s}",
                f"x[t : t + 2] = {self.vector()}",
                f"m[{i}] = {self.vector()}",
                f"m[{i}][1] = {s}",
                f"full[{i}] = {s}",
                f"short[group[t]] = {s}",
                f"short = [short[1], {s}, short[0]]",
                f"grown.append({s})",
                f"rows.append({self.vector()})",
                f"box.value = {s}",
                f"named['value'] = {s}",
                "u, v = v, u",
                "k += 1",
                "r = 0",
            ]
        )

    def statement(self, depth):
        kind = self.random.random() if depth else 1
        if kind < 0.2:
            otherwise = ["else:", *self.block(depth - 1)] if self.random.random() < 0.5 else []
            return [f"if {self.condition()}:", *self.block(depth - 1), *otherwise]
        if kind < 0.28:
            leave = self.pick(["break", "continue", "continue", "return result() + 1", "return -a"])
            return [f"if {self.condition()}:", *self.block(0)[:1], f"    {leave}"]
        if kind < 0.33:
            head = self.pick(["for _ in range(2):", "for _ in range(18):", "for _ in range(group[t]):"])
            return [head, *self.block(depth - 1)]
        if kind < 0.36:
            return ["z = 1.0 + np.sin(p) ** 2", "while z > 0.3:", "    z *= 0.4 + 0.2 * a", *self.block(0)]
        return [self.simple()]

    def block(self, depth, most=2):
        return [f"    {line}" for _ in range(self.random.randint(1, most)) for line in self.statement(depth)]

    def loop(self):
        body = self.block(2, most=5)
        if self.random.random() < 0.2:
            lines = ["t = -1", f"while t < N - 1{self.pick(['', '', ' and p < 0.9'])}:", "    t += 1", *body]
        else:
            lines = [self.pick(_HEADS), *body]
        return lines + (["else:", *self.block(0)] if self.random.random() < 0.15 else [])

    def program(self):
        lines = []
        for _ in range(self.pick([1, 1, 2])):
            lines += [self.simple() for _ in range(self.random.randint(0, 1))] + self.loop()
        lines += [*(self.simple() for _ in range(self.random.randint(0, 2))), "return result()"]
        return _OPENING.format(filling=self.pick(["0.1", "b"])) + "".join(f"    {line}\n" for line in lines)


def random_program(seed):
    """The function and its text, which is kept where a notebook keeps a cell's."""
    text, name, rng = Writer(seed).program(), f"<program {seed}>", np.random.default_rng(seed)
    y = rng.normal(size=N)
    space = {"np": np, "SimpleNamespace": SimpleNamespace, "N": N, "y": y, "y_list": y.tolist()}
    space |= {"order": rng.permutation(N), "group": rng.integers(0, 3, N), "__name__": "__main__"}
    linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
    exec(compile(text, name, "exec"), space)
    return space["program"], text
