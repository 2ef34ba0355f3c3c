"""Compare a traced program with its plain call: in its values, in where it raises, and in its derivatives."""

import re
from collections import Counter

import numpy as np

from batlab.compiler import build
from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.ir.graph import walk
from batlab.compiler.ir.interpret import evaluate
from batlab.compiler.program import compile_graph
from batlab.compiler.tracing import Symbolic, Untraceable, trace

from .programs import quietly

_STEPS = (1e-5, 1e-6)
_LARGEST = 1e6  # beside larger numbers, a small step may be lost in rounding
_CHOICES = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "sign", "floor")


class Mismatch(AssertionError):
    def __init__(self, what, at):
        super().__init__(what)
        self.at = at


def _flat(arrays):
    return np.concatenate([np.ravel(array) for array in arrays])


def _split(vector, shapes):
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes]).tolist()
    return [
        vector[a:b].reshape(shape).copy() if shape else vector[a]
        for shape, a, b in zip(shapes, [0, *ends], ends)
    ]


def _rounded(value, pattern):
    """With other last digits. Whole numbers and ties stay what they are."""
    noise = np.sin(pattern * (np.abs(value).view(np.int64) % 1009))
    return np.where(value == np.rint(value), value, value * (1 + 1e-13 * noise))[()]


def _changes_branch(nodes, here, step):
    """Exactly between two formulas, as |x| is at 0, a derivative is that of one of them."""
    choices = [node for node in walk(nodes) if node.op in _CHOICES]
    below, middle, above = (_flat([[], *evaluate(choices, here + k * step)]) for k in (-1, 0, 1))
    return not all(np.array_equal(side, middle, equal_nan=True) for side in (below, above))


class Comparison:
    """`counts` says what could be compared. With `compiled` false, NumPy evaluates the graph."""

    def __init__(self, program, compiled=True):
        self.program, self.compiled, self.counts = program, compiled, Counter()
        self.function, self.first = program.function(), program.points[0]
        self.variable = build.variable(_flat(self.first.values()).size)

    def run(self):
        with quietly():
            try:
                self.traced = trace(
                    lambda prepare: prepare(self.function)(**self._point(Symbolic(self.variable)))
                )
            except Untraceable as refusal:
                self.refusal = refusal
                return Counter(refused=1)
            answers = self._evaluator(self.traced.outputs)
            compared = [self._check_values(at, answers(at)) for at in self.program.points]
            if compared[0]:
                self._check_derivatives(compared[0])
        return self.counts

    def _point(self, vector):
        return dict(zip(self.first, _split(vector, [np.shape(value) for value in self.first.values()])))

    def _evaluator(self, nodes):
        """From a point to the nodes' values, or to None where the plain call has to answer."""
        unless = self.traced.unless or build.constant(0.0)
        native = compile_graph(self.variable, nodes, unless) if self.compiled else None

        def answers(at):
            if native:
                defers, out = native(_flat(at.values()))
            else:
                defers, *values = evaluate([unless, *nodes], _flat(at.values()))
                out = _flat(values)
            return None if defers else _split(out, [node.shape for node in nodes])

        return answers

    def _check_values(self, at, found):
        """Each statement gets the traced values of its operands, so that rounding errors do not pile up."""
        if found is None:
            self.counts["left to the plain call"] += 1
            return None
        values = dict(at)
        for (name, expression), value in zip(self.program.statements.items(), found):
            try:
                expected = self.program.run(expression, values)
            except Exception as error:
                if any(other is not None for other in self._with_other_rounding(expression, values)):
                    return None
                raise Mismatch(f"{name} = {expression} has a value, but raises {error!r}", at) from None
            if np.shape(value) != expected.shape or not self._is_near(value, expected, expression, values):
                raise Mismatch(f"{name} = {expression} is\n{value}\nand not\n{expected}", at)
            values[name] = value
        self.counts["values"] += 1
        return found

    def _is_near(self, value, expected, expression, values):
        scale = np.max(np.abs(expected), where=np.isfinite(expected), initial=1.0)
        near = np.isclose(value, expected, rtol=1e-9, atol=1e-11 * scale, equal_nan=True)
        read = [(self.program.data | values).get(name, 0) for name in re.findall(r"\w+", expression)]
        if np.isinf(_flat(read)).any():  # the order of additions decides between infinite and NaN
            near = near | ~(np.isfinite(value) | np.isfinite(expected))
        for other in () if near.all() else self._with_other_rounding(expression, values):
            if other is None:
                return True
            near = near | (np.abs(value - expected) <= 100 * np.abs(other - expected))
            near = near | (np.isfinite(other) != np.isfinite(expected))
        return near.all()

    def _with_other_rounding(self, expression, values):
        """Results of the plain statement, or None where it raises, with other last digits in its operands."""
        for pattern in range(1, 17):
            try:
                yield self.program.run(expression, {k: _rounded(v, pattern) for k, v in values.items()})
            except Exception:
                yield None

    def _check_derivatives(self, values):
        """Of a weighted sum of the finite numbers in the last two results."""
        rng, here = np.random.default_rng(0), _flat(self.first.values())
        everything, count = _flat(values), _flat(values[-2:]).size
        kept = np.isfinite(everything) & (np.arange(everything.size) >= everything.size - count)
        weights, direction = rng.uniform(0.5, 1.5, kept.sum()), rng.normal(size=here.size)
        slopes = self._differences(everything, here, direction)
        if slopes is None or not kept.any():
            return
        results = Symbolic(build.concatenate(self.traced.outputs[-2:]))
        total = np.sum(results[kept[kept.size - count :]] * weights).node
        (rate,) = tangents([total], [self.variable], [build.constant(direction)])
        derivatives = [gradient(total, self.variable), rate]
        found = self._evaluator(derivatives)(self.first)
        if found is None:
            return
        coarse, fine = slopes[:, kept] @ weights
        tolerance = 10 * abs(coarse - fine) + 1e-5 * np.abs(slopes[0, kept]).sum()
        tolerance += 1e-7 * (1 + np.abs(everything[np.isfinite(everything)]).max())
        for mode, slope in (("reverse", found[0] @ direction), ("forward", found[1])):
            if not abs(slope - fine) <= tolerance:
                if _changes_branch(derivatives, here, _STEPS[0] * direction):
                    self.counts["between two branches"] += 1
                    return
                raise Mismatch(
                    f"{mode} mode gives the slope {slope}, and differences give {fine}", self.first
                )
        self.counts["gradients"] += 1

    def _differences(self, traced, here, direction):
        """Every result's slope for each step; None unless all of them are smooth and of moderate size."""
        try:
            middle = _flat(self.function(**self.first))
            moved = [
                [_flat(self.function(**self._point(here + sign * step * direction))) for sign in (-1, 1)]
                for step in _STEPS
            ]
        except Exception:
            return None
        finite = np.isfinite(middle)
        if not np.allclose(traced, middle, 1e-9, 1e-300, equal_nan=True) or np.any(
            np.abs(middle[finite]) > _LARGEST
        ):
            return None
        if not all(
            np.array_equal(side[~finite], middle[~finite], equal_nan=True) for pair in moved for side in pair
        ):
            return None
        sided = np.array([[middle - below, above - middle] for below, above in moved]) / np.reshape(
            _STEPS, (-1, 1, 1)
        )
        spread, slopes = np.ptp(sided, axis=(0, 1)), sided.mean(1)
        smooth = np.isfinite(spread)
        smooth &= spread <= 1e-2 * np.abs(slopes[0]) + 1e-8 * np.abs(middle)
        return slopes if smooth[finite].all() else None
