"""The estimates and diagnostics that Samples offer."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from batlab.model.layout import Layout
from batlab.numerics.autocorrelation import autocorrelation_time
from batlab.numerics.periodic import circular_mean
from batlab.numerics.weights import kish_size
from batlab.results import estimates, regions
from batlab.results.diagnostics.chains import Diagnosis, count_not_finite, diagnose, diagnose_columns
from batlab.results.diagnostics.scale_reduction import brooks_gelman, gelman_rubin
from batlab.results.diagnostics.verdict import Verdict, judge
from batlab.results.draws import Draws
from batlab.results.modes.partition import Partition, partition
from batlab.results.naming import unknown_name
from batlab.results.provenance import Provenance
from batlab.results.selection import takes_names
from batlab.settings import one_of

if TYPE_CHECKING:
    import pandas as pd


Names = str | Sequence[str] | None
_R_HATS, _ESS_METHODS = ("rank", "gelman_rubin"), ("bulk", "tail", "geyer", "sokal")


class Estimator:
    """Estimates by flat name. All honour weights; with no draws they are NaN.

    `names`, by position or keyword, picks parameters; an array's name stands for its elements. One flat name
    gives a number in place of a Series.
    """

    layout: Layout
    provenance: Provenance
    draws: Draws

    @takes_names()
    def mean(self, *, names: Names = None) -> pd.Series:
        """The mean of each parameter; the circular mean of a periodic one."""
        return self._each("mean", names, "mean")

    @takes_names()
    def std(self, *, names: Names = None) -> pd.Series:
        """The standard deviation of each parameter, as ``np.std`` defines it."""
        return self._each("std", names, "std")

    @takes_names()
    def median(self, *, names: Names = None) -> pd.Series:
        """The median of each parameter."""
        return self._each("median", names, "quantile", 0.5)

    @takes_names()
    def quantile(self, q: float | Sequence[float], *, names: Names = None) -> pd.Series | pd.DataFrame:
        """The quantile `q` of each parameter; for several `q`, a DataFrame with a row for each."""
        import pandas as pd

        wanted = np.asarray(q, dtype=float)
        if wanted.ndim > 1 or not ((wanted >= 0) & (wanted <= 1)).all():
            raise ValueError(f"q is a probability from 0 to 1, or a list of them, not {q!r}.")
        if not wanted.ndim:
            return self._each(float(wanted), names, "quantile", wanted)
        columns = {self.layout.names[c]: self.estimate(c, "quantile", wanted) for c in self.columns(names)}
        return pd.DataFrame(columns, index=wanted)

    @takes_names(*estimates.BIN_RULES)
    def marginal_mode(self, bins: str | int = "fd", *, names: Names = None) -> pd.Series:
        """The centre of the tallest bin of each parameter's histogram.

        Parameters
        ----------
        bins : int or {"sqrt", "sturges", "rice", "scott", "fd"}
            The number of bins, or the rule that chooses it; "fd" is Freedman and Diaconis's.
        """
        return self._each("marginal_mode", names, "marginal_mode", bins)

    @takes_names()
    def cov(self, *, names: Names = None) -> pd.DataFrame:
        """The covariance matrix, whose diagonal is the square of `std`."""
        spread = np.array([self.estimate(column, "std") for column in self.columns(names)])
        return self._standardised_products(self.columns(names), spread) * np.outer(spread, spread)

    @takes_names()
    def corr(self, *, names: Names = None) -> pd.DataFrame:
        """The correlation matrix; NaN for a parameter that does not vary."""
        spread = np.array([self.estimate(column, "std") for column in self.columns(names)])
        varies = np.where(spread > 0, 1.0, np.nan)
        return self._standardised_products(self.columns(names), spread).clip(-1, 1) * np.outer(varies, varies)

    def interval(self, name: str | Sequence[str], level: float = 0.683, kind: str = "smallest") -> Any:
        """The credible region of one parameter, as a list of (low, high).

        Parameters
        ----------
        name : str
            A flat name, such as "B[0]". A list of names gives a dict of regions.
        level : float
            The probability that the region holds.
        kind : {"smallest", "central", "upper", "lower"}
            A smallest region has a piece for each mode that it reaches. An upper limit runs up from
            the lowest draw, a lower limit up to the highest.
        """
        regions.check_region(level, kind)
        if not isinstance(name, str):
            flat = [self.layout.names[column] for column in self.columns(name)]
            return {each: self.interval(each, level, kind) for each in flat}
        column = self.column(name)
        values, weights = self.draws.column(column), self.draws.weights
        if not values.size or not np.isfinite(values).all():
            return []
        if kind == "smallest":
            effective, gaps = self._shape_size(column, values), self.partition.gaps(column)
            return regions.smallest_intervals(values, weights, level, effective, gaps)
        low, high = estimates.quantile(values, weights, regions.tail_probabilities(level, kind))
        return [(float(low), float(high))]

    @takes_names(*_R_HATS)
    def r_hat(self, method: str = "rank", *, names: Names = None) -> pd.Series:
        """How far the chains disagree on each parameter; 1 if they do not.

        Parameters
        ----------
        method : {"rank", "gelman_rubin"}
            Rank-normalised split R-hat, or the statistic of the BAT.jl paper, which is on a squared scale.
        """
        one_of("method", method, _R_HATS)
        if method == "gelman_rubin":
            return self._of_chains("r_hat", names, lambda chains: gelman_rubin(chains[:, :, None])[0])
        if self.provenance.independent and self.draws.weights is None:
            return self._of_chains("r_hat", names, lambda chains: diagnose(chains).r_hat)
        return self._series("r_hat", names, self.diagnostics["r_hat"].__getitem__)

    def brooks_gelman(self) -> float:
        """The BAT.jl paper's multivariate R over the free parameters, on a squared scale."""
        chains = [self.draws.chains(column) for column in self.layout.columns("free")]
        return brooks_gelman(np.stack(chains, axis=2)) if chains else math.nan

    @takes_names(*_ESS_METHODS)
    def ess(self, method: str = "bulk", *, names: Names = None) -> pd.Series:
        """The effective sample size of each parameter; NaN for one that is fixed or stuck.

        Parameters
        ----------
        method : {"bulk", "tail", "geyer", "sokal"}
            The rank-normalised ESS of the centre or of the 5% and 95% quantiles, or one of the BAT.jl
            paper's two. Independent draws get Kish's ESS of their weights, whatever the method.
        """
        one_of("method", method, _ESS_METHODS)
        ranked = self.diagnostics["ess_tail" if method == "tail" else "ess_bulk"]

        def size(column: int) -> float:
            if method in ("bulk", "tail") or self.provenance.independent or np.isnan(ranked[column]):
                return ranked[column]
            chains = self.draws.chains(column)
            found = chains.size / max(autocorrelation_time(chains, method), 1) * self.draws.ess_factor
            return min(found, self.draws.count, self._ess_limit)

        return self._series("ess", names, size)

    @cached_property
    def diagnostics(self) -> dict[str, np.ndarray]:
        """R-hat, bulk and tail ESS, frozen chains and non-finite draws, as plain arrays by column."""
        draws, varying = self.draws, self.layout.columns("free", "derived").tolist()
        rows = np.tile(np.array(Diagnosis()), (self.layout.size, 1))
        table = dict(zip(Diagnosis._fields, rows.T))
        if not (draws.count and varying):
            return table
        if self.provenance.independent:
            for column in varying:
                broken = count_not_finite(draws.flat(draws.arrays.value[:, :, column]))
                size = math.nan if broken else draws.kish_size
                rows[column] = Diagnosis(math.nan, size, size, 0, broken)
        else:
            rows[varying] = diagnose_columns(draws.chains, varying, draws.count)
            table["ess_bulk"] *= draws.ess_factor
            table["ess_tail"] *= draws.ess_factor
        for name in ("ess_bulk", "ess_tail"):
            np.minimum(table[name], self._ess_limit, out=table[name])
        return table

    @property
    def modes(self) -> pd.DataFrame:
        """A row for each separate mode, heaviest first.

        `mass` is its share of the posterior, and `mass_error` the Monte Carlo error of that. `point` is its
        highest known point, as a dict, and `log_density` the value there. Draws that the sampler has not
        labelled by mode are clustered.
        """
        import pandas as pd

        modes = self.partition
        table = {
            "mass": modes.masses,
            "mass_error": np.array([modes.mass_error(mode) for mode in range(len(modes))]),
            "log_density": modes.log_densities,
            "point": [self.layout.point(top) for top in modes.tops],
        }
        return pd.DataFrame(table, pd.RangeIndex(len(modes), name="mode"), copy=True)

    @cached_property
    def partition(self) -> Partition:
        """Which draw lies in which of `modes`."""
        least_ess = np.fmin.reduce(self.diagnostics["ess_bulk"], initial=np.nan)
        effective = min(self.draws.kish_size, self._ess_limit, _local_ess(least_ess))
        return partition(self.draws, self.provenance, effective)

    @cached_property
    def verdict(self) -> Verdict:
        """Whether to trust the draws: `.headline`, `.doubts` and `.notes`, in plain words."""
        return judge(self.draws, self.provenance, self.diagnostics)

    def column(self, name: str) -> int:
        """The position of a flat name among `parameters`."""
        if not isinstance(name, str):
            raise KeyError(unknown_name(name, self.layout.names))
        if name in self._columns:
            return self._columns[name]
        if (elements := self.layout.slices.get(name)) and elements.stop > elements.start:
            raise KeyError(
                f"{name!r} is an array. Name one element, such as {self.layout.names[elements.start]!r}."
            )
        raise KeyError(unknown_name(name, [*self.layout.slices, *self.layout.names]))

    def columns(self, names: Names) -> list[int]:
        """The positions of these flat names and of these arrays' elements; of all for None."""
        every = range(self.layout.size)
        if names is None:
            return list(every)
        found: list[int] = []
        for name in names if isinstance(names, Iterable) and not isinstance(names, str) else [names]:
            entry = self.layout.slices.get(name) if isinstance(name, str) else None
            found += every[entry] if entry else [self.column(name)]
        return list(dict.fromkeys(found))

    def estimate(self, column: int, statistic: str, *settings: Any) -> Any:
        """The function of `estimates` called `statistic`, for one column."""
        values, weights = self.draws.column(column), self.draws.weights
        if not values.size:
            return math.nan
        with np.errstate(invalid="ignore"):
            result = getattr(estimates, statistic)(values, weights, *settings)
        if statistic == "mean" and (period := self.layout.column_entries[column].period):
            half = (period[1] - period[0]) / 2
            return circular_mean(values, weights, (result - half, result + half))
        return result if np.ndim(result) else float(result)

    @property
    def _ess_limit(self) -> float:
        return min(self.draws.ess_ceiling, self.provenance.ess_limit or math.inf)

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.layout.names)}

    def _series(self, title: object, names: Names, value: Callable[[int], float]) -> Any:
        import pandas as pd

        if isinstance(names, str) and names in self._columns:
            return float(value(self._columns[names]))
        index = pd.Index([self.layout.names[c] for c in self.columns(names)], name="parameter")
        return pd.Series([value(column) for column in self.columns(names)], index, float, title)

    def _each(self, title: object, names: Names, statistic: str, *settings: Any) -> pd.Series:
        return self._series(title, names, lambda column: self.estimate(column, statistic, *settings))

    def _of_chains(self, title: str, names: Names, statistic: Callable[[np.ndarray], float]) -> pd.Series:
        usable = [entry.role != "fixed" and self.draws.count for entry in self.layout.column_entries]
        with np.errstate(invalid="ignore"):
            return self._series(
                title, names, lambda c: statistic(self.draws.chains(c)) if usable[c] else math.nan
            )

    def _standardised_products(self, columns: list[int], spread: np.ndarray) -> pd.DataFrame:
        import pandas as pd

        draws, names = self.draws, [self.layout.names[column] for column in columns]
        if not draws.count:
            return pd.DataFrame(np.nan, names, names)
        scaled = np.empty((len(names), draws.count))
        with np.errstate(invalid="ignore"):
            for column, row, unit in zip(columns, scaled, spread):
                values = draws.column(column)
                row[:] = (values - estimates.mean(values, draws.weights)) / (unit or 1.0)
            scaled *= np.sqrt(draws.filled_weights / draws.filled_weights.sum())
            return pd.DataFrame(scaled @ scaled.T, names, names)

    def _shape_size(self, column: int, values: np.ndarray) -> float:
        """The ESS for the local shape of a marginal, which sets how much noise its dips have."""
        if self.provenance.independent:
            return min(self.draws.kish_size, self.provenance.ess_limit or math.inf)
        visits = np.add.reduceat(self.draws.filled_weights, np.flatnonzero(np.diff(values, prepend=np.nan)))
        return min(kish_size(visits), _local_ess(self.diagnostics["ess_bulk"][column]))


def _local_ess(ess: float) -> float:
    """Narrow bins decorrelate faster than the mean does, and chains in separate modes have almost no ESS."""
    return float(np.fmax(2 * ess, 300))
