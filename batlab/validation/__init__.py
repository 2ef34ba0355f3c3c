"""The numerical test suite, and simulation-based calibration of any model."""

from batlab.validation.calibration import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]
