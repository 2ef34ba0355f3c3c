"""Markov chain Monte Carlo: the kernels, the search for modes, burn-in and tuning."""

from batlab.sampling.mcmc.convergence import BrooksGelman, GelmanRubin
from batlab.sampling.mcmc.hmc import HMC
from batlab.sampling.mcmc.metropolis import MetropolisHastings
from batlab.sampling.mcmc.nuts import NUTS
from batlab.sampling.mcmc.tempering import ParallelTempering

__all__ = ["HMC", "NUTS", "BrooksGelman", "GelmanRubin", "MetropolisHastings", "ParallelTempering"]
