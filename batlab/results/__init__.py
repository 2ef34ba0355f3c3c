"""What an analysis gives back: samples, evidences and modes, with their estimates and diagnostics."""

from batlab.results.evidence import BayesFactor, Evidence
from batlab.results.mode import Mode
from batlab.results.provenance import Provenance
from batlab.results.samples import Samples

__all__ = ["BayesFactor", "Evidence", "Mode", "Provenance", "Samples"]
