"""`batlab validate`: the test suite of the BAT.jl paper (its section 5), and a calibration."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from batlab.api.sampling import sample
from batlab.model.distributions.location_scale import Normal
from batlab.model.distributions.positive import HalfNormal
from batlab.model.prior import Prior
from batlab.plot import corner
from batlab.progress import Bar
from batlab.samplers.mcmc.hamiltonian.nuts import NUTS
from batlab.samplers.mcmc.metropolis import MetropolisHastings
from batlab.seeds import split_seed
from batlab.validation.calibration import Calibration, calibrate
from batlab.validation.comparison import Check, Comparison, compare
from batlab.validation.densities import Density, cauchy, funnel, normal

FALSE_ALARM = 0.001  # of the whole suite, shared equally among its checks
_DENSITIES = (normal, cauchy, funnel)
_METROPOLIS_DRAWS, _NUTS_DRAWS = 200_000, 25_000
_GROUP_ERRORS = np.array([0.3, 0.5, 0.8, 1.0, 1.5, 2.0])


class Case(NamedTuple):
    density: Density
    sampler: str
    integral: bool = True


@dataclass(frozen=True)
class Validation:
    """What the suite found."""

    comparisons: list[Comparison]
    calibration: Calibration
    seed: int

    @property
    def checks(self) -> list[tuple[str, Check]]:
        """Every check, with the title of its run."""
        p_value = self.calibration.p_value
        return [
            *((comparison.title, check) for comparison in self.comparisons for check in comparison.checks),
            ("hierarchy, NUTS", Check("calibration p-value", "uniform", f"{p_value:.3f}", p_value)),
        ]

    @property
    def threshold(self) -> float:
        """The p-value below which a check fails."""
        return FALSE_ALARM / len(self.checks)

    def fails(self, check: Check) -> bool:
        return check.p_value is not None and not check.p_value >= self.threshold

    @property
    def passed(self) -> bool:
        return not any(self.fails(check) for _, check in self.checks)


def _cases(full: bool) -> Iterator[Case]:
    yield from (Case(build(2), "Metropolis") for build in _DENSITIES)
    yield from (Case(build(2), "NUTS") for build in (normal, cauchy))
    if not full:
        yield Case(funnel(20), "NUTS", integral=False)
        return
    # A random walk seldom crosses between the Cauchy's peaks, which here lie 50 widths apart.
    for build, sampler in ((normal, "Metropolis"), (cauchy, "NUTS"), (funnel, "Metropolis")):
        yield from (Case(build(dimension), sampler) for dimension in range(4, 21, 2))
    yield from (Case(funnel(dimension), "Metropolis", integral=False) for dimension in (25, 30, 35))
    yield from (Case(funnel(dimension), "NUTS", integral=False) for dimension in (20, 25, 30, 35))


def run_case(case: Case, algorithm: Any, seed: int) -> Comparison:
    density, seed = case.density, split_seed(seed, case.density.name, case.density.dimension, case.sampler)
    # The paper counts accepted moves, of which a Metropolis chain makes about one in four steps.
    length: dict[str, Any] = {"draws": _METROPOLIS_DRAWS, "thin": 4}
    length = length if case.sampler == "Metropolis" else {"draws": _NUTS_DRAWS}
    samples = sample(density.posterior, algorithm, seed=seed, on_failure="ignore", progress=False, **length)
    comparison = compare(density, samples, case.sampler, seed, integral=case.integral)
    if density.dimension == 2 and case.sampler == "Metropolis":
        comparison.picture = corner(samples, marks="global_mode", palette="bat")
    return comparison


def _calibrate_hierarchy(simulations: int, seed: int) -> Calibration:
    def simulate(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(theta, _GROUP_ERRORS)

    def log_likelihood(theta: np.ndarray, data: np.ndarray) -> Any:
        return Normal(theta, _GROUP_ERRORS).logpdf(data).sum()

    groups = len(_GROUP_ERRORS)
    prior = Prior(mu=Normal(0, 2), tau=HalfNormal(1), theta=lambda mu, tau: Normal(mu, tau, shape=groups))
    return calibrate(prior, simulate, log_likelihood, simulations=simulations, algorithm=NUTS(), seed=seed)


def validate(*, full: bool = False, seed: int = 1) -> Validation:
    """Run the suite: in two dimensions, or with `full` in up to 35."""
    algorithms = {"Metropolis": MetropolisHastings(), "NUTS": NUTS()}
    cases, comparisons = list(_cases(full)), []
    with Bar() as bar:
        for done, case in enumerate(cases):
            bar.show(f"{case.density.name} in {case.density.dimension} dimensions", done, len(cases))
            comparisons.append(run_case(case, algorithms[case.sampler], seed))
    return Validation(comparisons, _calibrate_hierarchy(1000 if full else 200, seed), seed)
