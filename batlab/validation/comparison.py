"""One run on one test density, compared with all that is known of it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from batlab.api.integration import integrate
from batlab.api.optimisation import find_mode
from batlab.errors import IntegrationError
from batlab.results import Samples
from batlab.results.diagnostics.chains import ess_of_mean
from batlab.results.text.formatting import format_estimate
from batlab.validation.densities import Density

_IID_DRAWS = 200_000
_MODE_TOLERANCE = 1e-3  # the optimiser is deterministic, so this is no statistical test
_LEAST_ESS = 100  # below it the other tests would pass for lack of power
_PULL_BINS = 100
_PULL_SPACING = 3  # autocorrelation times between the draws that are binned


@dataclass(frozen=True)
class Check:
    """One line of the table. A deterministic check has a p-value of 0 or 1; one that was not made, None."""

    quantity: str
    target: str
    found: str
    p_value: float | None


@dataclass
class Comparison:
    """The checks of one run, and the figures behind its plots."""

    density: Density
    sampler: str
    checks: list[Check] = field(default_factory=list)
    ks_p_values: list[float] = field(default_factory=list)
    pulls: list[np.ndarray] = field(default_factory=list)
    integral: tuple[float, float] | None = None
    picture: Any = None

    @property
    def title(self) -> str:
        return f"{self.density.name} {self.density.dimension}-D, {self.sampler}"


def compare(density: Density, samples: Samples, sampler: str, seed: int, *, integral: bool) -> Comparison:
    """Two dimensions get every test of the paper; more get the KS tests and, if asked, the integral."""
    result = Comparison(density, sampler)
    columns = list(np.moveaxis(samples.arrays.value, 2, 0))
    sizes = [_effective_size(samples, j) for j in range(density.dimension)]
    enough = all(size >= _LEAST_ESS for size in sizes)
    result.checks.append(Check("least ESS", f"{_LEAST_ESS} or more", f"{np.min(sizes):,.0f}", float(enough)))
    if not enough:
        return result
    iid = density.sample(_IID_DRAWS, seed).T
    result.ks_p_values = [_ks_p_value(*arguments) for arguments in zip(columns, iid, sizes)]
    if density.dimension == 2:
        result.checks.append(_mode(density, samples))
        for j, (chains, size, ks) in enumerate(zip(columns, sizes, result.ks_p_values)):
            squares = (chains - density.mean[j]) ** 2, (iid[j] - density.mean[j]) ** 2
            result.pulls.append(_bin_pulls(density, j, chains, size))
            chi2, dof = float(np.sum(result.pulls[-1] ** 2)), _PULL_BINS - 1
            result.checks += [
                _average(f"mean of x[{j}]", chains, iid[j], density.mean[j]),
                _average(f"variance of x[{j}]", *squares, density.variance[j]),
                Check(f"KS p-value of x[{j}]", "uniform", f"{ks:.3f}", ks),
                Check(f"squared pulls of x[{j}]", f"{dof}", f"{chi2:.0f}", float(stats.chi2.sf(chi2, dof))),
            ]
    else:
        least, tests = min(result.ks_p_values), density.dimension
        corrected = min(1.0, least * tests)
        result.checks.append(Check("least KS p-value", f"about 1/{tests}", f"{least:.3f}", corrected))
    if integral:
        result.checks.append(_integral(result, samples, seed))
    return result


def _effective_size(samples: Samples, column: int) -> float:
    """The least ESS of the bulk, the tails and the median, since the KS test looks at every quantile."""
    chains = samples.arrays.value[:, :, column]
    at_median = ess_of_mean(chains < np.median(chains))
    known = (samples.diagnostics[kind][column] for kind in ("ess_bulk", "ess_tail"))
    return float(np.min([chains.size, at_median, *known]))


def _ks_p_value(chains: np.ndarray, iid: np.ndarray, effective_size: float) -> float:
    distance = stats.ks_2samp(chains.ravel(), iid, method="asymp").statistic
    return float(stats.kstwobign.sf(distance / math.sqrt(1 / effective_size + 1 / len(iid))))


def _two_sided(deviation: float, error: float) -> float:
    return float(2 * stats.norm.sf(abs(deviation) / error))


def _average(quantity: str, chains: np.ndarray, iid: np.ndarray, target: float) -> Check:
    # A run that has not yet met a rare large value underrates its own spread; the iid draws do not.
    error = max(chains.std(), iid.std()) / math.sqrt(ess_of_mean(chains))
    found = float(chains.mean())
    return Check(quantity, f"{target:.6g}", format_estimate(found, error), _two_sided(found - target, error))


def _mode(density: Density, samples: Samples) -> Check:
    found = find_mode(samples).point["x"]
    nearest = min(density.modes, key=lambda mode: np.abs(mode - found).max())
    target_text, found_text = (", ".join(f"{x:z.4f}" for x in point) for point in (nearest, found))
    return Check("mode", target_text, found_text, float(np.abs(nearest - found).max() < _MODE_TOLERANCE))


def _bin_pulls(density: Density, column: int, chains: np.ndarray, effective_size: float) -> np.ndarray:
    """(observed - expected) / sqrt(expected), in equally likely bins of nearly independent draws."""
    spaced = chains[:, :: math.ceil(_PULL_SPACING * chains.size / effective_size)].ravel()
    counts = np.histogram(density.marginal_cdf(column, spaced), _PULL_BINS, (0, 1))[0]
    return (counts - counts.mean()) / math.sqrt(counts.mean())


def _integral(result: Comparison, samples: Samples, seed: int) -> Check:
    """A refusal or a doubt fails the check only in dimensions where the paper has an answer."""
    density = result.density
    declined = 0.0 if density.dimension <= (20 if density.name == "normal" else 12) else None
    try:
        evidence = integrate(samples, seed=seed, progress=False)
    except IntegrationError:
        return Check("AHMI integral", "1", "refused", declined)
    deviation = evidence.log_z - density.log_z
    result.integral = math.exp(deviation), math.exp(deviation) * evidence.log_z_error
    found, p_value = format_estimate(*result.integral), _two_sided(deviation, evidence.log_z_error)
    if evidence.reliable:
        return Check("AHMI integral", "1", found, p_value)
    return Check("AHMI integral", "1", f"{found}, doubted", None if declined is None else p_value)
