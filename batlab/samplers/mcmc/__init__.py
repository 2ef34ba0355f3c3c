"""Markov chain Monte Carlo: the kernels, the search for modes, burn-in and tuning."""

from batlab.samplers.mcmc.convergence import BrooksGelman, GelmanRubin
from batlab.samplers.mcmc.hmc import HMC
from batlab.samplers.mcmc.metropolis import MetropolisHastings
from batlab.samplers.mcmc.nuts import NUTS
from batlab.samplers.mcmc.tempering import ParallelTempering

__all__ = ["HMC", "NUTS", "BrooksGelman", "GelmanRubin", "MetropolisHastings", "ParallelTempering"]
