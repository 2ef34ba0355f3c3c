"""Elementary functions as branch-free polynomials over any number of lanes, good to a few ulp."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from batlab.compiler.llvm.calls import intrinsic, libm, repaired, shared
from batlab.compiler.llvm.writer import Value, fma, select

LN2 = math.log(2)
MANTISSA_MASK = (1 << 52) - 1
EXPONENT_BIAS = 1023

# Adding this rounds to a whole number, which then stands in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LARGEST_REDUCED_ANGLE = 1e9


def _split(digits: int, scale: int, widths: Sequence[int]) -> list[float]:
    """digits / 2**scale as doubles with so few bits each that their whole multiples are exact."""
    parts = []
    for width in widths:
        dropped = digits.bit_length() - width
        parts.append(math.ldexp(digits >> dropped, dropped - scale))
        digits &= (1 << dropped) - 1
    return parts


_LN2_PARTS = _split(0xB17217F7D1CF79ABC9E3B39803F2F6AF, 128, (40, 53))
_HALF_PI_PARTS = _split(0xC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74, 191, (23, 23, 23, 23, 53))


@cache
def _coefficients(name: str) -> list[float]:
    """A Taylor series, shortened by dropping its last Chebyshev terms on the interval where it is used."""
    terms = range(24)
    series, interval, length = {
        "exp": ([1 / math.factorial(k + 2) for k in terms], (-LN2 / 2, LN2 / 2), 10),
        "atanh": ([2 / (2 * k + 3) for k in terms], (0, 0.0295), 7),
        "sin": ([-((-1) ** k) / math.factorial(2 * k + 3) for k in terms], (0, 0.62), 6),
        "cos": ([(-1) ** k / math.factorial(2 * k + 4) for k in terms], (0, 0.62), 6),
    }[name]
    high_order = np.polynomial.Polynomial([0] * length + series[length:])
    folded = high_order.convert(interval, np.polynomial.Chebyshev).truncate(length)
    return (folded.convert(kind=np.polynomial.Polynomial).coef + series[:length]).tolist()


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Even and odd terms form two Horner chains, which the CPU overlaps."""
    square, chains = x * x, []
    for chain in (coefficients[0::2], coefficients[1::2]):
        total = x.like(chain[-1])
        for coefficient in chain[-2::-1]:
            total = fma(total, square, coefficient)
        chains.append(total)
    return fma(chains[1], x, chains[0])


def maximum(a: Value, b: Value) -> Value:
    return select((a > b) | ~a.equal(a), a, b)


def minimum(a: Value, b: Value) -> Value:
    return select((a < b) | ~a.equal(a), a, b)


def sign(x: Value) -> Value:
    return select(x > 0, 1.0, select(x < 0, -1.0, abs(x)))


def divide_by_few(a: Value, b: Value) -> Value:
    """One reciprocal serves all lanes, unless it would overflow or lose digits."""
    if b.lanes >= a.lanes:
        return a / b
    extreme = (abs(b) < 2.0**-1022) | (abs(b) > 2.0**1022)
    return a.code.rarely(extreme, lambda: [a / b], a * (1.0 / b))[0]


def whole_number(bits: Value) -> Value:
    """A small non-negative i64 as a double. Before AVX-512, x86 has no instruction for it."""
    return (bits | (EXPONENT_BIAS + 52) << 52).from_bits() - 2.0**52


def _exp_parts(x: Value) -> tuple[Value, Value, Value]:
    """q, s and t with exp(x) = (1 + q) s t. Two powers of two reach both subnormals and overflow."""
    x = select(x > 710.0, 710.0, x)
    x = select(x < -746.0, -746.0, x)
    rounder = _ROUNDER + 2 * EXPONENT_BIAS
    shifted = fma(x, 1 / LN2, rounder)
    power = shifted - rounder
    r = fma(power, -_LN2_PARTS[1], fma(power, -_LN2_PARTS[0], x))
    half = shifted.bits() >> 1
    scales = (half << 52).from_bits(), ((shifted.bits() - half) << 52).from_bits()
    return fma(polynomial(r, _coefficients("exp")), r * r, r), *scales


@shared
def exp(x: Value) -> Value:
    q, s, t = _exp_parts(x)
    return fma(q, s, s) * t


@shared
def expm1(x: Value) -> Value:
    q, s, t = _exp_parts(x)
    return select(x > 40.0, fma(q, s, s) * t, fma(q, s * t, s * t - 1.0))


def log_of_normal(x: Value, exponent_shift: Value | float = 0.0) -> Value:
    """log(x) = k ln 2 + 2 atanh(f / (2 + f)), where x = 2^k (1 + f) and 1 + f is within sqrt 2 of 1."""
    moved = x.bits() + ((EXPONENT_BIAS << 52) - _ROOT_HALF_BITS)
    power = whole_number(moved >> 52) - (exponent_shift + EXPONENT_BIAS)
    f = ((moved & MANTISSA_MASK) + _ROOT_HALF_BITS).from_bits() - 1.0
    s = f / (f + 2.0)
    square = s * s
    series = fma(s, fma(polynomial(square, _coefficients("atanh")), square, -f), f)
    return fma(power, LN2, series)


@shared
def log(x: Value) -> Value:
    tiny = x < 2.0**-1022
    regular = log_of_normal(select(tiny, x * 2.0**54, x), select(tiny, 54.0, 0.0))
    irregular = select(x.equal(0), -np.inf, select(x < 0, np.nan, x))
    return select((x > 0) & (x < np.inf), regular, irregular)


@shared
def log1p(x: Value) -> Value:
    rounded = x + 1.0
    lost = (x - (rounded - 1.0)) * (1.0 / rounded)
    return log(rounded) + select(lost.equal(lost), lost, 0.0)


def _log1p_exp_of_minus_size(x: Value) -> Value:
    small = exp(-abs(x))
    rounded = small + 1.0
    return fma(small - (rounded - 1.0), 1.0 / rounded, log_of_normal(rounded))


@shared
def softplus(x: Value) -> Value:
    return select(x > 0, x, 0.0) + _log1p_exp_of_minus_size(x)


def expit(x: Value) -> Value:
    small = exp(-abs(x))
    return select(x >= 0, 1.0, small) * (1.0 / (small + 1.0))


@shared
def logaddexp(a: Value, b: Value) -> Value:
    return select(a.equal(b), a + LN2, select(a > b, a, b) + _log1p_exp_of_minus_size(a - b))


@shared
def tanh(x: Value) -> Value:
    below_one = expm1(abs(x) * -2.0)
    return intrinsic("copysign")(below_one / (below_one + 2.0), x)


@shared
def power(base: Value, exponent: Value) -> Value:
    """Through exp and log, so the relative error grows with the result's logarithm: at most 2e-13."""
    if base.lanes == 1:
        return libm("pow")(base, exponent)
    regular = (base >= 0) & (abs(exponent) < np.inf) & (base.bits() >> 63).equal(0)
    usual = select(exponent.equal(0), 1.0, exp(exponent * log(base)))
    return repaired(usual, regular, libm("pow"), base, exponent)


def remainder(a: Value, b: Value) -> Value:
    rest = libm("fmod")(a, b)
    return select(rest.truth() & ((rest < 0) ^ (b < 0)), rest + b, rest)


def _sine(x: Value, quarter_turns: int) -> Value:
    shifted = fma(x, 2 / math.pi, _ROUNDER)
    turns, r = shifted - _ROUNDER, x
    for part in _HALF_PI_PARTS:
        r = fma(turns, -part, r)
    square = r * r
    odd = fma(polynomial(square, _coefficients("sin")), square * r, r)
    even = fma(fma(polynomial(square, _coefficients("cos")), square, -0.5), square, 1.0)
    quadrant = shifted.bits() + quarter_turns
    size = select((quadrant & 1).equal(0), odd, even)
    usual = (size.bits() ^ ((quadrant & 2) << 62)).from_bits()
    return repaired(usual, ~(abs(x) > _LARGEST_REDUCED_ANGLE), libm(("sin", "cos")[quarter_turns]), x)


@shared
def sin(x: Value) -> Value:
    return _sine(x, 0)


@shared
def cos(x: Value) -> Value:
    return _sine(x, 1)
