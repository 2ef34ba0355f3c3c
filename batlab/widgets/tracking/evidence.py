"""A dashboard's evidence: rough estimates while the draws grow, then the real one and a cross-check."""

import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

import batlab
from batlab.errors import IntegrationError
from batlab.results import Evidence, Samples
from batlab.widgets.tracking.monitor import thinned
from batlab.widgets.tracking.timer import Timer

_LIVE_DRAWS = 60_000
_LIVE_SHARE = 0.015  # of the run's time, on one CPU
_FIRST_SECONDS = 1.0  # even one estimate would slow a shorter run noticeably
_GROWTH = 1.3
_LEAST_ESS = 100
_QUICK_RUN_SECONDS = 5.0
_EARLIER_SHARES = (0.125, 0.25, 0.5)


def integrate_or_explain(samples: Samples, algorithm: Any = None, *, rough: bool = False) -> Evidence | str:
    """The evidence, or why there is none. A `rough` one does without the independent look for modes."""
    from batlab.evidence.estimation import SampleIntegrator, integrate_samples  # slow to import

    try:
        if rough and isinstance(default := batlab.default(batlab.integrate, samples), SampleIntegrator):
            return integrate_samples(samples, default, samples.seed or 0, False, None, look=False)
        return batlab.integrate(samples, algorithm, progress=False)
    except IntegrationError as error:
        return str(error)
    except Exception as error:  # the user's likelihood may raise anything
        return f"The integration failed with {error!r}."


def _rough(samples: Samples) -> Evidence | str:
    """The evidence of at most a fixed number of the draws. Its error is that of those draws."""
    binding = samples.provenance.binding
    # The sampler may be calling a Python likelihood, which no second thread may do.
    binding = binding if binding is not None and binding.thread_safe else None
    few = thinned(samples, _LIVE_DRAWS).replace(partial=False, binding=binding)
    return integrate_or_explain(few, rough=True)


def _can_check(samples: Samples) -> bool:
    """Bridge sampling needs the model, and is no check on itself."""
    has_model = samples.provenance.binding is not None
    return has_model and batlab.default(batlab.integrate, samples) != batlab.BridgeSampling()


class EvidenceTracker:
    """Integrates on a thread of its own, and calls `on_result` after each result.

    Attributes
    ----------
    history
        Estimates, each with the draws per chain that there were.
    ended
        The samples, once the run has ended.
    final, check
        None until known; then an Evidence, or a sentence on why there is none.
    """

    def __init__(self, on_result: Callable[[], None]) -> None:
        self.history: list[tuple[int, Evidence]] = []
        self.final: Evidence | str | None = None
        self.check: Evidence | str | None = None
        self.timer = Timer(self._work)
        self._on_result = on_result
        self.ended: Samples | None = None
        self._growing: Samples | None = None
        self.wants_check = self._wants_history = False
        self._spent, self._tried_draws = 0.0, 0.0

    def follow_growing(self, samples: Samples, elapsed: float, ess: float) -> None:
        """Estimate again if there are clearly more draws and the estimates so far have cost little."""
        self.ended = self.final = self.check = None
        draws = samples.arrays.value.shape[1]
        affordable = elapsed >= _FIRST_SECONDS and self._spent <= _LIVE_SHARE * elapsed
        if affordable and ess >= _LEAST_ESS and draws > _GROWTH * self._tried_draws and self._growing is None:
            self._growing, self._tried_draws = samples, draws
            self.timer.wake()

    def follow_ended(self, samples: Samples, elapsed: float | None) -> None:
        """Find the evidence of all the draws. A costly model is cross-checked only if its run was quick."""
        if samples is not self.ended:
            binding = samples.provenance.binding
            quick = elapsed is not None and elapsed < _QUICK_RUN_SECONDS
            self.wants_check = _can_check(samples) and (quick or not binding.costly)
            self.ended, self.final, self.check = samples, None, None
            self.timer.wake()

    @property
    def offers_check(self) -> bool:
        """Whether a cross-check is possible but has to be asked for."""
        return self.ended is not None and _can_check(self.ended) and not self.wants_check

    @property
    def busy(self) -> bool:
        """Whether results for the ended run are still to come."""
        return self.ended is not None and (self.final is None or (self.wants_check and self.check is None))

    def request_check(self) -> None:
        self.wants_check = True
        self.timer.wake()

    def request_history(self) -> None:
        """Have estimates from fewer draws made, if the run ended before it had many."""
        if self.ended is not None and not self._wants_history:
            self._wants_history = True
            self.timer.wake()

    def _record(self, samples: Samples, evidence: Evidence | str) -> None:
        if isinstance(evidence, Evidence):
            points = {**dict(self.history), samples.arrays.value.shape[1]: evidence}
            self.history = sorted(points.items())

    def _work(self) -> bool:
        ended = self.ended
        if ended is None and self._growing is not None:
            import_module("batlab.api.integration")  # so that importing is not counted as the estimate's cost
            began = time.thread_time()
            self._record(self._growing, _rough(self._growing))
            self._spent += time.thread_time() - began
        self._growing = None
        if ended is not None:
            self._finish(ended)
        self._on_result()
        return False

    def _finish(self, ended: Samples) -> None:
        """Each result is dropped if the run has been extended meanwhile."""
        if self.final is None:
            final = integrate_or_explain(ended)
            if self.ended is ended:
                self._record(ended, final)
                self.final = final
                self._on_result()
        if self.ended is ended and self.wants_check and self.check is None:
            check = integrate_or_explain(ended, batlab.BridgeSampling())
            if self.ended is ended:
                self.check = check
        too_few = len(self.history) <= len(_EARLIER_SHARES)
        if self._wants_history and too_few and not ended.provenance.independent:
            for share in _EARLIER_SHARES:
                earlier = ended.take(np.s_[:, : int(share * ended.arrays.value.shape[1])])
                self._record(earlier, _rough(earlier))
