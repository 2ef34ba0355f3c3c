"""A dashboard's evidence: rough estimates while the draws grow, then the real one and a cross-check."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import batlab
from batlab.errors import IntegrationError
from batlab.results import Evidence, Samples
from batlab.widgets import texts
from batlab.widgets.monitor import subset, thinned
from batlab.widgets.timer import Timer

_LIVE_DRAWS = 60_000
_LIVE_SHARE = 0.015  # of the run's time, on one CPU
_FIRST_SECONDS = 1.0  # a shorter run would feel even one estimate
_GROWTH = 1.3
_LEAST_ESS = 100
_QUICK_RUN_SECONDS = 5.0
_EARLIER_SHARES = (0.125, 0.25, 0.5)


def integrate_or_explain(samples: Samples, algorithm: Any = None) -> Evidence | str:
    """The evidence, or why there is none."""
    try:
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
    rough = subset(thinned(samples, _LIVE_DRAWS), slice(None))
    rough.provenance = dataclasses.replace(rough.provenance, partial=False, binding=binding)
    return integrate_or_explain(rough)


class EvidenceTracker:
    """Integrates on a thread of its own, and calls `on_news` after each result.

    Attributes
    ----------
    history
        Estimates, each with the draws per chain that there were.
    final, check
        None until known; then an Evidence, or a sentence on why there is none.
    """

    def __init__(self, on_news: Callable[[], None]) -> None:
        self.history: list[tuple[int, Evidence]] = []
        self.final: Evidence | str | None = None
        self.check: Evidence | str | None = None
        self.timer = Timer(self._work)
        self._on_news = on_news
        self._ended: Samples | None = None
        self._growing: Samples | None = None
        self._wants_check = self._wants_history = False
        self._spent, self._tried_draws = 0.0, 0.0

    def follow_growing(self, samples: Samples, elapsed: float, ess: float) -> None:
        """Estimate again if there are clearly more draws and the estimates so far have cost little."""
        self._ended = self.final = self.check = None
        draws = samples.arrays.value.shape[1]
        affordable = elapsed >= _FIRST_SECONDS and self._spent <= _LIVE_SHARE * elapsed
        if affordable and ess >= _LEAST_ESS and draws > _GROWTH * self._tried_draws and self._growing is None:
            self._growing, self._tried_draws = samples, draws
            self.timer.wake()

    def follow_ended(self, samples: Samples, elapsed: float | None) -> None:
        """Find the evidence of all the draws. A Python likelihood is cross-checked only if it was quick."""
        if samples is not self._ended:
            binding = samples.provenance.binding
            quick = elapsed is not None and elapsed < _QUICK_RUN_SECONDS
            self._wants_check = binding is not None and (binding.backend != "python" or quick)
            self._ended, self.final, self.check = samples, None, None
            self.timer.wake()

    @property
    def offers_check(self) -> bool:
        """Whether a cross-check is possible but has to be asked for."""
        ended = self._ended
        return ended is not None and ended.provenance.binding is not None and not self._wants_check

    @property
    def busy(self) -> bool:
        """Whether results for the ended run are still to come."""
        return self._ended is not None and (self.final is None or (self._wants_check and self.check is None))

    def request_check(self) -> None:
        self._wants_check = True
        self.timer.wake()

    def request_history(self) -> None:
        """Have estimates from fewer draws made, if the run ended before it had many."""
        if self._ended is not None and not self._wants_history:
            self._wants_history = True
            self.timer.wake()

    def html(self, known_doubts: Sequence[str]) -> str:
        """The lines under the dashboard's table."""
        ended, final, check = self._ended, self.final, self.check
        if ended is None:
            return self._live_html()
        source = final.algorithm if isinstance(final, Evidence) else None
        label = f"Evidence ({type(source).__name__})" if source else "Evidence"
        lines = texts.evidence_line(label, final, known_doubts)
        if self._wants_check:
            shared = final.doubts if isinstance(final, Evidence) else known_doubts
            lines += texts.evidence_line("Bridge check", check, shared)
        if isinstance(final, Evidence) and isinstance(check, Evidence):
            lines += texts.comparison(final, check)
        return lines

    def _live_html(self) -> str:
        if not self.history:
            return texts.evidence_line("Evidence", "It comes once there are enough draws.")
        latest = self.history[-1][1]
        return texts.evidence_line("Evidence so far", latest, latest.doubts)

    def _record(self, samples: Samples, evidence: Evidence | str) -> None:
        if isinstance(evidence, Evidence):
            points = {**dict(self.history), samples.arrays.value.shape[1]: evidence}
            self.history = sorted(points.items())

    def _work(self) -> bool:
        ended = self._ended
        if ended is None and self._growing is not None:
            import_module("batlab.api.integration")  # which is no cost of this estimate
            began = time.thread_time()
            self._record(self._growing, _rough(self._growing))
            self._spent += time.thread_time() - began
        self._growing = None
        if ended is not None:
            self._finish(ended)
        self._on_news()
        return False

    def _finish(self, ended: Samples) -> None:
        """Each result is dropped if the run has been extended meanwhile."""
        if self.final is None:
            final = integrate_or_explain(ended)
            if self._ended is ended:
                self._record(ended, final)
                self.final = final
                self._on_news()
        if self._ended is ended and self._wants_check and self.check is None:
            check = integrate_or_explain(ended, batlab.BridgeSampling())
            if self._ended is ended:
                self.check = check
        if (
            self._wants_history
            and len(self.history) <= len(_EARLIER_SHARES)
            and not ended.provenance.independent
        ):
            for share in _EARLIER_SHARES:
                earlier = subset(ended, slice(int(share * ended.arrays.value.shape[1])))
                self._record(earlier, _rough(earlier))
