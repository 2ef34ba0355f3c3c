"""The options of `sample` and `start`, checked."""

import math
import numbers
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from batlab.workers import check_executor

DEFAULT_CHAINS = 4


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """`value` as an int. Whole floats pass, since people write ``draws=1e5``."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and value == int(value) and value >= least):
        kind = ValueError if is_number else TypeError
        raise kind(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and value > 0):
        kind = ValueError if is_number else TypeError
        raise kind(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


@dataclass
class Options:
    """What `batlab.start` documents, with the seed resolved."""

    seed: int
    draws: int | None = None
    chains: int = DEFAULT_CHAINS
    thin: int = 1
    init: Any = None
    target_ess: float | None = None
    max_time: float | None = None
    on_failure: str = "warn"
    checkpoint: Any = None  # a Path or None once checked
    threads: int | None = None
    executor: Any = None

    def __post_init__(self) -> None:
        self.chains = whole_number("chains", self.chains)
        self.thin = whole_number("thin", self.thin)
        if self.draws is not None:
            self.draws = whole_number("draws", self.draws)
        if self.threads is not None:
            self.threads = whole_number("threads", self.threads)
        if self.target_ess is not None:
            self.target_ess = positive_number("target_ess", self.target_ess)
        if self.max_time is not None:
            endless = self.max_time == math.inf
            self.max_time = None if endless else positive_number("max_time (in seconds)", self.max_time)
        if self.on_failure not in ("warn", "raise", "ignore"):
            raise ValueError(f'on_failure must be "warn", "raise" or "ignore", not {self.on_failure!r}.')
        if self.checkpoint is not None:
            try:  # absolute, because the working directory may change while the run goes on
                self.checkpoint = Path(self.checkpoint).expanduser().absolute()
            except TypeError:
                raise TypeError(f"checkpoint must be the path of a file, not {self.checkpoint!r}.") from None
        if self.executor is not None:
            check_executor(self.executor)

    def refuse(self, algorithm: Any, *names: str, because: str = "") -> None:
        """Raise if one of these options, which mean nothing to the algorithm, was given."""
        for name in names:
            value = getattr(self, name)
            if value is not None and not (name == "thin" and value == 1):
                raise ValueError(
                    f"{type(algorithm).__name__} has no use for {name}= {because}".strip() + ". Leave it out."
                )
