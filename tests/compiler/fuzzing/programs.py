"""Random programs: statements that each apply one template to parameters, data and earlier results."""

import linecache
import re
import warnings
from contextlib import contextmanager

import numpy as np

from .vocabulary import DERIVED, GROUPS, PREAMBLE

PARAMETERS = {"a": 0, "b": 0, "u": 1, "v": 1, "m": 2}  # with their numbers of dimensions
_DATA = {"c": 0, "x": 1, "y": 1, "D": 2}
_PLACEHOLDER = re.compile(rf"\b([SVMA]|{'|'.join(DERIVED)})\b(?!\")")
_ODD_DATA = [(), (0.0,), (0.0, 1.0, -1.0, 2.0), (np.nan,), (0.0, np.nan), (0.0, 1.0, np.nan, np.inf, -np.inf)]
_LIBRARIES = {}
exec(PREAMBLE, _LIBRARIES)


@contextmanager
def quietly():
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def _numbers(rng, shape, odd, share):
    """Numbers of either sign, among which are the odd ones, ties and whole rows of one odd number."""
    values = np.array(np.round(rng.normal(0.5, 1, shape), 6))
    if odd:
        np.copyto(values, values.flat[0], where=rng.random(shape) < share / 2)
        np.copyto(values, rng.choice(odd, shape), where=rng.random(shape) < share / max(len(shape), 1) ** 2)
        if len(shape) == 2:
            values[rng.integers(len(values))] = odd[0]
    return values[()]


def data(rng, n):
    """c, x, y and D may hold anything. The grid rises, w is positive, cov positive definite, and k counts."""
    odd, root = _ODD_DATA[rng.integers(len(_ODD_DATA))], rng.normal(size=(n, n))
    steps = np.ones(n) if rng.random() < 0.5 else rng.uniform(0.5, 1.5, n)
    return {
        "n": n,
        **{name: _numbers(rng, (n,) * ndim, odd, 0.3) for name, ndim in _DATA.items()},
        "grid": np.cumsum(steps) * 4 / n - 1.5,
        "w": np.round(rng.uniform(0.5, 2, n), 6),
        "cov": np.round(root @ root.T / n + np.eye(n), 6),
        "k": rng.integers(0, 4, n),
    }


def point(rng, n):
    odd = (0.0, 0.0, 1.0, -1.0, 0.5, 2.0) if rng.random() < 0.25 else ()
    return {name: _numbers(rng, (n,) * ndim, odd, 0.3) for name, ndim in PARAMETERS.items()}


class Program:
    """The program of one seed.

    With `template`, that is its only statement, besides those that feed it. With `all_vary`, no placeholder
    stands for data; otherwise at least one in each statement does not.
    """

    def __init__(self, seed, template=None, all_vary=False):
        rng = self._rng = np.random.default_rng(seed)
        n = int(rng.choice([4, 4, 5, 5, 9, 12]))
        self.data, self.points = data(rng, n), [point(rng, n) for _ in range(3)]
        self.statements = {}  # by the name of the result
        self._values = {name: self.data[name] for name in _DATA} | self.points[0]
        self._varying, self._all_vary = list(PARAMETERS), all_vary
        groups, shares = zip(*GROUPS)
        try:
            for _ in range(1 if template else rng.integers(2, 7)):
                group = groups[rng.choice(len(groups), p=shares)]
                self._add(template or group[rng.integers(len(group))])
        except _Raises:
            pass

    def run(self, expression, values):
        """One statement's result in plain Python."""
        with quietly():
            return eval(f"real({expression})", _LIBRARIES | self.data | values)

    def _add(self, template):
        count = len(_PLACEHOLDER.findall(template))
        must_vary = iter((np.arange(count) == self._rng.integers(max(count, 1))) | self._all_vary)
        expression = _PLACEHOLDER.sub(lambda match: self._operand(match[0], next(must_vary)), template)
        name = f"t{len(self.statements)}"
        self.statements[name] = expression
        try:
            value = self._values[name] = self.run(expression, self._values)
        except Exception:
            raise _Raises from None
        if set(re.findall(r"\w+", expression)) & set(self._varying):
            self._varying.append(name)
        if value.size and value.shape not in [(self.data["n"],) * ndim for ndim in range(3)]:
            return self._add(f"np.resize({name}, {'(n, n)' if value.size > 2 * self.data['n'] else 'n'})")
        return name

    def _operand(self, kind, must_vary):
        rng, n = self._rng, self.data["n"]
        if kind in DERIVED:
            return self._add(DERIVED[kind][rng.integers(len(DERIVED[kind]))])
        shapes = [(n,) * ndim for ndim in {"S": [0], "V": [1], "M": [2], "A": [0, 1, 2]}[kind]]
        names = self._varying if must_vary else self._values
        fitting = [name for name in names if np.shape(self._values[name]) in shapes]
        if fitting[-1] in self.statements and rng.random() < 0.6:
            return fitting[-1]
        return fitting[rng.integers(len(fitting))]

    def source(self):
        """The function that returns every statement's result."""
        lines = [f"    {name} = real({expression})\n" for name, expression in self.statements.items()]
        return f"def f({', '.join(PARAMETERS)}):\n{''.join(lines)}    return [{', '.join(self.statements)}]\n"

    def function(self):
        names = {"__name__": "__main__"}
        text = PREAMBLE + self.source()
        linecache.cache["<program>"] = len(text), None, text.splitlines(True), "<program>"  # loops need it
        exec(compile(text, "<program>", "exec"), names)
        names.update(self.data)
        return names["f"]

    def script(self, at):
        """Python that defines the function `f`, its data and the point, and needs nothing of BATLab."""
        used = set(re.findall(r"\w+", self.source()))
        lines = [f"{name} = {_literal(value)}\n" for name, value in self.data.items() if name in used]
        arguments = ", ".join(f"{name}={_literal(value)}" for name, value in at.items())
        return f"{PREAMBLE}\n{''.join(lines)}\n{self.source()}\npoint = dict({arguments})\n"


class _Raises(Exception):
    """The plain call raises at this statement, which therefore ends the program."""


def _literal(value):
    return repr(value) if isinstance(value, int) else f"np.array({value.tolist()})[()]"
