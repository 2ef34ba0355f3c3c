"""The search for a rare decay of the BAT.jl paper (arXiv:2008.03132), on data made from a seed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from batlab import plot
from batlab.api.integration import bayes_factor, integrate
from batlab.api.sampling import sample
from batlab.model.distributions.bounded import Uniform
from batlab.model.distributions.location_scale import LogNormal, Normal
from batlab.model.posterior import Posterior
from batlab.model.prior import Prior
from batlab.results import Samples
from batlab.seeds import generator, resolve_seed

EXPOSURE = np.array([1.6, 1.3, 1.0, 0.7, 0.4])  # years
EFFICIENCY = np.array([0.5, 0.6, 0.7, 0.8, 0.9])
PEAK = Normal(100.0, 2.0)  # keV
SIGNAL_EVENTS = 3
TRUTH = {"S": SIGNAL_EVENTS / (EXPOSURE @ EFFICIENCY), "scale": 50.0, "m_B": 4.7, "sigma_B": 0.5}

_DRAWS = 10_000
_BIN_WIDTH = 8.0  # keV
_LABELS = {"S": "S (per year)", "scale": "scale (keV)", "m_B": "m_B (per year)"}


@dataclass(frozen=True)
class Events:
    """The energy of each event, and the detector that saw it."""

    energy: np.ndarray
    detector: np.ndarray


def simulate(seed: int) -> Events:
    """A falling background, at a rate of its own in each detector, and three signal events."""
    rng = generator(resolve_seed(seed), "demo")
    rates = _background_rates(TRUTH["m_B"], TRUTH["sigma_B"]).sample(seed=rng)
    background = np.repeat(np.arange(EXPOSURE.size), rng.poisson(EXPOSURE * rates))
    signal = rng.choice(EXPOSURE.size, SIGNAL_EVENTS, p=EXPOSURE * EFFICIENCY / (EXPOSURE @ EFFICIENCY))
    energy = [rng.exponential(TRUTH["scale"], background.size), PEAK.sample(SIGNAL_EVENTS, rng)]
    return Events(np.concatenate(energy), np.concatenate([background, signal]))


def model(events: Events, *, signal: bool) -> Posterior:
    """The posterior with a signal of unknown rate S, or with none."""
    energy, detector, peak = events.energy, events.detector, PEAK.pdf(events.energy)
    orderings = sum(np.log(np.arange(1, count + 1)).sum() for count in np.bincount(detector))

    def log_likelihood(S: Any, B: Any, scale: Any) -> Any:
        b, s = EXPOSURE * B, EXPOSURE * EFFICIENCY * S
        intensity = b[detector] * np.exp(-energy / scale) / scale + s[detector] * peak
        return np.log(intensity).sum() - (b + s).sum() - orderings

    prior = Prior(
        S=Uniform(0, 10) if signal else 0.0,
        scale=Uniform(0, 100),
        m_B=Uniform(0, 10),
        sigma_B=Uniform(0.1, 1),
        B=_background_rates,
    )
    return Posterior(log_likelihood, prior)


def run_demo(seed: int, report: Path) -> None:
    """Fit both models, print their summaries and the Bayes factor, and write a report."""
    if report.suffix.lower() != ".html" or not report.parent.is_dir():
        raise ValueError(f"The report must be a .html file in a folder that exists, not {report}.")
    events = simulate(seed)
    print(f"A search for a rare decay: {events.energy.size} simulated events in {EXPOSURE.size} detectors.")
    print(f"{SIGNAL_EVENTS} of them are signal, at 100 keV. Can the data tell?")
    fits = {}
    for title, signal in (("Background only", False), ("Signal and background", True)):
        print(f"\n== {title} ==", flush=True)
        samples = sample(model(events, signal=signal), draws=_DRAWS, seed=seed)
        fits[signal] = samples, integrate(samples, seed=seed)
        print(*fits[signal], sep="\n\n")
    (samples, evidence), (_, background_evidence) = fits[True], fits[False]
    factor = bayes_factor(evidence, background_evidence)
    print(f"\n== Signal and background (first) against background only (second) ==\n{factor}", flush=True)

    sections = {
        "Is there a signal?": [
            "The first model, summarised above, has a signal of rate S. The second has background only.",
            factor,
            plot.marginal(samples, "S", prior=True, truth=TRUTH, labels=_LABELS),
        ],
        "The spectrum": _spectrum(samples, events),
    }
    shown: dict[str, Any] = {"names": list(TRUTH), "labels": _LABELS, "truth": TRUTH}
    plot.report(samples, report, title="A search for a rare decay", sections=sections, **shown)
    print(f"\nThe report, with plots, is {report.resolve()}")


def _background_rates(m_B: Any, sigma_B: Any) -> LogNormal:
    return LogNormal(np.log(m_B) - sigma_B**2 / 2, sigma_B, shape=EXPOSURE.size)


def _spectrum(samples: Samples, events: Events) -> Any:
    def count_in_bin(centre: np.ndarray, S: float, B: np.ndarray, scale: float) -> np.ndarray:
        ends = np.array([centre - _BIN_WIDTH / 2, centre + _BIN_WIDTH / 2])
        peak = ndtr((ends - PEAK.mu) / PEAK.sigma)
        below = EXPOSURE @ B * -np.exp(-ends / scale) + EXPOSURE @ EFFICIENCY * S * peak
        return below[1] - below[0]

    edges = np.arange(0, max(200, events.energy.max()) + _BIN_WIDTH, _BIN_WIDTH)
    histogram = np.histogram(events.energy, edges)
    labels: dict[str, Any] = {"x_label": "energy (keV)", "y_label": f"events per {_BIN_WIDTH:g} keV"}
    return plot.fit(samples, count_in_bin, histogram=histogram, width=820, **labels)
