"""The numerical test suite, and simulation-based calibration of any model."""
