"""Numbers whose digits follow their uncertainty, and short lists of names."""

import math
from collections.abc import Sequence
from decimal import Decimal

_PLAIN_EXPONENTS = range(-4, 6)
_DOUBLE_DIGITS = 17


def _exponent(value: float) -> int:
    return Decimal(value).adjusted()


def format_value(value: float, uncertainty: float, digits: int = 2) -> str:
    """`value`, down to the place of the last of the uncertainty's `digits` leading digits."""
    value, uncertainty = float(value), float(uncertainty)
    if not (math.isfinite(value) and math.isfinite(uncertainty) and uncertainty > 0):
        return f"{value:.10g}"
    place = _exponent(float(f"{uncertainty:.{digits - 1}e}")) - digits + 1
    leading = _exponent(max(abs(value), uncertainty))
    place = max(place, leading - _DOUBLE_DIGITS + 1)
    rounded = Decimal(value).quantize(Decimal(1).scaleb(place)) + 0  # adding 0 drops the sign of -0
    if leading in _PLAIN_EXPONENTS or (leading > 0 and place <= 0):
        return f"{rounded:f}"
    leading = max(leading, rounded.adjusted())
    return f"{rounded.scaleb(-leading):.{leading - place}f}e{leading:+03d}"


def format_estimate(value: float, error: float) -> str:
    """A value with its error, such as "1.234 ± 0.056" or "(4.574 ± 0.018)e+06"."""
    shown = format_value(value, error)
    mantissa, _, power = shown.partition("e")
    if power and 0 < error < math.inf:
        scaled = Decimal(f"{error:.1e}").scaleb(-int(power))
        return f"({mantissa} ± {scaled:f})e{power}"
    return f"{shown} ± {format_value(error, error)}"


def format_intervals(intervals: Sequence[tuple[float, float]], uncertainty: float) -> str:
    """Intervals such as "[0.10, 0.52], [1.30, 1.41]", with enough digits that their ends differ."""
    pieces = []
    for low, high in intervals:
        scale = min(uncertainty, high - low) if high > low else uncertainty
        pieces.append(f"[{format_value(low, scale)}, {format_value(high, scale)}]")
    return ", ".join(pieces)


def format_level(level: float) -> str:
    """A probability as a percentage, such as "68.3%"."""
    return f"{100 * level:.6g}%"


def format_count(count: float, noun: str) -> str:
    """A count with its noun, such as "1 chain" or "4,000 draws"."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def format_names(names: Sequence[str], limit: int = 4) -> str:
    """Names as in a sentence, such as "a, b and 12 more"."""
    shown = [*names[: limit - 1], f"{len(names) - limit + 1:,} more"] if len(names) > limit else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
