"""The options of `sample` and `start`, checked."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from batlab.seeds import resolve_seed
from batlab.settings import one_of, positive_number, whole_number
from batlab.workers import check_executor

DEFAULT_CHAINS = 4


@dataclass
class Options:
    """What `batlab.sample` documents."""

    seed: Any = None  # an int once checked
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
    search: str = "auto"

    def __post_init__(self) -> None:
        self.seed = resolve_seed(self.seed)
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
        one_of("on_failure", self.on_failure, ("warn", "raise", "ignore"))
        one_of("search", self.search, ("auto", "quick", "thorough"))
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
            if value is not None and not (name in ("thin", "search") and value == getattr(Options, name)):
                raise ValueError(
                    f"{type(algorithm).__name__} has no use for {name}= {because}".strip() + ". Leave it out."
                )
