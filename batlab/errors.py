"""The errors and warnings that BATLab raises."""


class ModelError(ValueError):
    """A prior or likelihood cannot be used as written."""


class FileFormatError(ValueError):
    """A file is damaged, foreign, ambiguous or from a newer BATLab."""


class IntegrationError(ValueError):
    """An integrator cannot give an evidence for this target."""


class ConvergenceError(RuntimeError):
    """The chains did not converge, and ``on_failure="raise"`` was asked for."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


def missing_extra(feature: str, package: str, extra: str) -> ImportError:
    """The error for a feature whose optional package is not installed."""
    return ImportError(
        f"{feature} needs the {package} package. Install it with `pip install {package}`, "
        f'or with `pip install ".[{extra}]"` in a BATLab checkout.'
    )
