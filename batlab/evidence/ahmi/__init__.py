"""Adaptive harmonic mean integration."""

from batlab.evidence.ahmi.estimator import AHMI as AHMI
