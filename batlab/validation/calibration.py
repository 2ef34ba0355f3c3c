"""Simulation-based calibration (Talts et al. 2018, arXiv:1804.06788)."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from batlab.api.sampling import prepare
from batlab.errors import ModelError
from batlab.model.calling import match
from batlab.model.posterior import Posterior
from batlab.model.prior import Prior, as_prior
from batlab.numerics.weights import systematic_resample
from batlab.progress import Bar
from batlab.results import Samples
from batlab.results.text.cards import Card, Displayed
from batlab.results.text.formatting import format_count, format_names
from batlab.samplers.options import Options
from batlab.seeds import generator, resolve_seed, split_seed
from batlab.settings import whole_number

FALSE_ALARM = 0.01
_TARGET_ESS = 1000
_RANKED_DRAWS = 99  # few beside the ESS, so that they are nearly independent
_JOINT = "log_density"  # no entry may have this name
_MOST_ROWS = 30


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Displayed):
    """Where the true values fell among the posterior draws. A right analysis makes these ranks uniform.

    Attributes
    ----------
    ranks : dict of arrays
        For each free parameter and for "log_density", one rank between 0 and 1 for each simulation.
    unconverged : int
        How many of the fits had a doubt in their verdict.
    seed : int
        The seed that gives these ranks again.
    """

    ranks: Mapping[str, np.ndarray]
    unconverged: int
    seed: int

    @functools.cached_property
    def p_values(self) -> dict[str, float]:
        """For each quantity, the joint p-value of tests for a shifted and for a wrongly wide posterior."""
        return {name: min(1.0, 2 * min(_tests(ranks))) for name, ranks in self.ranks.items()}

    @property
    def p_value(self) -> float:
        """The least of `p_values`, corrected for their number."""
        return min(1.0, len(self.ranks) * min(self.p_values.values()))

    @property
    def passed(self) -> bool:
        """Whether the ranks look uniform. A right analysis fails at most once in a hundred calibrations."""
        return self.p_value > FALSE_ALARM

    def plot(self) -> Any:
        """Histograms of the ranks, the least uniform first, with the band that holds 99% of uniform ones."""
        from batlab.validation.figures import rank_histograms

        return rank_histograms({name: self.ranks[name] for name in self._worst_first()})

    def _worst_first(self) -> list[str]:
        return sorted(self.ranks, key=self.p_values.__getitem__)

    def _card(self) -> Card:
        wrong = [n for n in self._worst_first() if self.p_values[n] * len(self.ranks) <= FALSE_ALARM]
        headline = (
            f"Not calibrated: {format_names(wrong)}. The simulation and the likelihood describe different "
            "data, or the sampler is biased."
            if wrong
            else "Calibrated: the true values fall among the draws as they should."
        )
        rows = [
            [name, f"{self.p_values[name]:.2g}", _symptom(self.ranks[name]) if name in wrong else "uniform"]
            for name in self._worst_first()[:_MOST_ROWS]
        ]
        notes = [f"{format_count(self.unconverged, 'fit')} did not converge."] if self.unconverged else []
        title = f"Calibration on {len(self.ranks[_JOINT]):,} simulated data sets, seed {self.seed}"
        return Card(title, headline, self.passed, (), [["quantity", "p-value", "ranks"], *rows], notes)


def _tests(ranks: np.ndarray) -> tuple[float, float]:
    """The p-values of the tests for a shift and for a wrong width."""
    folded = np.abs(2 * ranks - 1)
    return float(stats.kstest(ranks, "uniform").pvalue), float(stats.kstest(folded, "uniform").pvalue)


def _symptom(ranks: np.ndarray) -> str:
    shift, width = _tests(ranks)
    if shift <= width or abs(ranks.mean() - 0.5) > 0.25:
        return "posterior too low" if ranks.mean() > 0.5 else "posterior too high"
    return "posterior too narrow" if np.abs(ranks - 0.5).mean() > 0.25 else "posterior too wide"


def calibrate(
    prior: Prior,
    simulate: Callable[..., Any],
    log_likelihood: Callable[..., Any],
    *,
    simulations: int = 200,
    algorithm: Any = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Calibration:
    """Check a whole analysis: draw parameters from the prior, simulate data, fit them, and rank the truth.

    Parameters
    ----------
    prior
        The prior, both of the simulations and of the fits.
    simulate
        Returns one data set. It takes parameters as a likelihood does, and a NumPy generator if it has an
        argument ``rng``.
    log_likelihood
        As for `Posterior`, with one more argument for the data set: ``data``, or else the last that names
        no entry of the prior. With that argument alone, it is to return the log-likelihood function.
    simulations
        The number of data sets. With 200, a posterior shifted by a third of its width usually shows.
    algorithm
        The sampler; by default that of `sample`.
    seed
        For the parameters, the data and the fits.
    progress
        False hides the progress bar.
    """
    prior, seed = as_prior(prior), resolve_seed(seed)
    simulations = whole_number("simulations", simulations, least=10)
    for role, function in (("simulate", simulate), ("log_likelihood", log_likelihood)):
        if not callable(function):
            raise ModelError(f"{role} must be a function, not {function!r}.")
    likelihood_of = _given_data(log_likelihood, prior)
    layout = prior._hierarchy().layout
    free = tuple(entry.name for entry in layout.entries if entry.role == "free")
    rows, unconverged = [], 0
    with Bar(progress is not False) as bar:
        for index in range(simulations):
            bar.show("calibrating", index, simulations)
            rng = generator(seed, "calibration", index)
            truth = prior.sample(seed=rng)
            data = match(_given_rng(simulate, rng), prior.keys(), "simulate")(truth, free)
            posterior = Posterior(likelihood_of(data), prior)
            options = Options(split_seed(seed, "fit", index), target_ess=_TARGET_ESS, on_failure="ignore")
            run = prepare(posterior, algorithm, options, progress=False, listed=False)
            try:
                run.resume()
                samples = run.result()
            finally:
                run.stop(wait=True)
            unconverged += not samples.converged
            true_row = [*(x for name in free for x in np.ravel(truth[name])), posterior.log_density(truth)]
            rows.append(_ranks(samples, np.array(true_row), rng))
    names = [*(layout.names[column] for column in layout.columns("free")), _JOINT]
    return Calibration(dict(zip(names, np.transpose(rows))), unconverged, seed)


def _given_rng(simulate: Callable[..., Any], rng: np.random.Generator) -> Callable[..., Any]:
    takes_rng = "rng" in inspect.signature(simulate).parameters
    return functools.partial(simulate, rng=rng) if takes_rng else simulate


def _given_data(log_likelihood: Callable[..., Any], prior: Prior) -> Callable[[Any], Any]:
    """From a data set to the log-likelihood of the parameters."""
    arguments = inspect.signature(log_likelihood).parameters
    required = [name for name, a in arguments.items() if a.default is a.empty or name == "data"]
    others = [name for name in required if name not in prior]
    if not others:
        raise ModelError("log_likelihood needs an argument for the simulated data. Add one named `data`.")
    if len(arguments) == 1:
        return log_likelihood
    name = "data" if "data" in others else others[-1]
    return lambda data: functools.partial(log_likelihood, **{name: data})


def _ranks(samples: Samples, truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Ranks among evenly spaced draws, with a random fraction added so that they are exactly uniform."""
    draws, arrays = samples.draws, samples.arrays
    chosen = systematic_resample(draws.filled_weights, _RANKED_DRAWS, rng.random())
    values = draws.flat(arrays.value)[chosen][:, samples.layout.columns("free")]
    values = np.column_stack([values, draws.flat(np.asarray(arrays.log_density))[chosen]])
    below, tied = (values < truth).sum(axis=0), (values == truth).sum(axis=0)
    return (below + (tied + 1) * rng.random(len(truth))) / (_RANKED_DRAWS + 1)
