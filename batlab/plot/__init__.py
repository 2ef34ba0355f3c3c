"""Bokeh figures of samples and priors. Each shows by itself in a notebook, and can be restyled or saved."""

from batlab.plot.chains import autocorrelation, rank, trace
from batlab.plot.corners import corner
from batlab.plot.display import figure
from batlab.plot.export import save
from batlab.plot.fits import fit
from batlab.plot.marginals import joint, marginal
from batlab.plot.reports import report

__all__ = [
    "autocorrelation",
    "corner",
    "figure",
    "fit",
    "joint",
    "marginal",
    "rank",
    "report",
    "save",
    "trace",
]
