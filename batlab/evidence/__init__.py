"""Integrators: the evidence Z of a posterior, with an error."""

from batlab.evidence.ahmi import AHMI
from batlab.evidence.bridge import BridgeSampling
from batlab.evidence.cubature import Cubature
from batlab.evidence.quasi_monte_carlo import QuasiMonteCarlo
from batlab.evidence.vegas import Vegas

__all__ = ["AHMI", "BridgeSampling", "Cubature", "QuasiMonteCarlo", "Vegas"]
