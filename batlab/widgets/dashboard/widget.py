"""The dashboard's layout, its buttons and its updates."""

import threading
from collections.abc import Callable
from typing import Any

import ipywidgets

from batlab.execution.run import Progress, Run
from batlab.results import Samples
from batlab.results.text.formatting import format_count
from batlab.widgets.dashboard.picture import Picture
from batlab.widgets.parts import texts
from batlab.widgets.parts.panel import Panel, panels_of, set_visible, styled
from batlab.widgets.tracking.evidence import EvidenceTracker
from batlab.widgets.tracking.monitor import WORKING, Monitor, monitor_of, thinned
from batlab.widgets.tracking.timer import Timer

_PERIOD_SECONDS = 0.42
_CPU_SHARE = 0.06
_LIVE_DRAWS = 16_000
_LEAST_MORE_DRAWS = 1000
_BANNERS = ("progress", "verdict", "messages")  # in order, between the heading and the body


class Dashboard(Panel):
    """A live view of a run, or the same view of finished samples.

    A `Run` on the last line of a cell shows one by itself. This is an ipywidgets widget, so it can also be
    laid out with others. It keeps its draws in memory until `close` is called.

    Parameters
    ----------
    source : Run or Samples
    """

    def __init__(self, source: Run | Samples) -> None:
        if not isinstance(source, Run | Samples):
            raise TypeError(
                f"A Dashboard shows a Run or Samples, not {type(source).__name__}. "
                "For a Posterior, write Dashboard(batlab.start(posterior))."
            )
        self._source = source
        self._run = source if isinstance(source, Run) else None
        self._name = source.name if isinstance(source, Run) else "Samples"
        self._monitor = monitor_of(source) if isinstance(source, Run) else Monitor()
        self._timer = Timer(self._tick, period=_PERIOD_SECONDS, share=_CPU_SHARE)
        self._tracker = EvidenceTracker(self._timer.wake)
        self._picture = Picture(source.layout, self._monitor, self._tracker, self._timer.wake)
        self._ticking = threading.Lock()
        self._refusal = ""
        self._settled_on: tuple[str, ...] = ()
        parts = ("heading", *_BANNERS, "table", "modes", "evidence")
        self._texts = {part: styled(ipywidgets.HTML(), f"part-{part}") for part in parts}
        self._search = ipywidgets.Text(placeholder="Find a parameter", layout={"width": "auto"})
        self._search.observe(lambda change: self._timer.wake(), "value")
        set_visible(self._search, source.layout.size > texts.MOST_ROWS)
        self._buttons = {
            "Pause": self._button("Pause", "pause", "Halt until Resume", Run.pause),
            "Resume": self._button("Resume", "play", "Go on", Run.resume),
            "Stop": self._button("Stop", "stop", "End the run and keep its draws", Run.stop),
            "More draws": self._button("More draws", "plus", "Double the draws", _double),
            "Cross-check": self._button(
                "Cross-check by bridge sampling", "", "This calls your likelihood many times",
                lambda run: self._tracker.request_check(),
            ),
        }  # fmt: skip
        super().__init__(self._lay_out())
        self._tick()  # so that the first output is already a whole one
        self._timer.wake()

    def _button(self, label: str, icon: str, hint: str, action: Callable[[Any], Any]) -> Any:
        def on_click(_: Any) -> None:
            self._refusal = ""
            try:
                action(self._run)
            except (MemoryError, RuntimeError, ValueError) as error:
                self._refusal = texts.banner("bad", str(error))
            self._picture.figure.acknowledge_click()
            self._timer.wake()

        button = ipywidgets.Button(description=label, icon=icon, tooltip=hint, layout={"display": "none"})
        button.on_click(on_click)
        return styled(button, "control")

    def _lay_out(self) -> list[Any]:
        part, (*steering, check) = self._texts, self._buttons.values()
        top = ipywidgets.HBox([styled(part["heading"], "grow"), styled(ipywidgets.HBox(steering), "line")])
        table = styled(part["table"], "scroll")
        numbers = ipywidgets.VBox([self._search, table, part["modes"], part["evidence"], check])
        body = ipywidgets.HBox([styled(numbers, "numbers"), self._picture.box])
        return [styled(top, "line"), *(part[name] for name in _BANNERS), styled(body, "body")]

    def _tick(self) -> bool:
        with self._ticking:
            return self._update()

    def _update(self) -> bool:
        progress = None if self._run is None else self._run.progress()
        try:
            self._show_state(progress)
            self._show_draws(progress)
        except Exception as error:  # from this thread it would be printed in an unrelated cell
            self._texts["verdict"].value = texts.failure("The dashboard could not be updated.", error)
        working = progress is not None and progress.status in WORKING
        outcome = tuple(self._texts[part].value for part in ("progress", "evidence", "messages"))
        settled = not working and not self._tracker.busy and outcome != self._settled_on
        if settled:
            self._settled_on = outcome
        self._publish(settled=settled, now=not working)
        return working

    def _show_state(self, progress: Progress | None) -> None:
        """Show what costs nothing to know."""
        run = self._run
        if run is None or progress is None:
            chains, draws, _ = self._samples().arrays.value.shape
            self._texts["heading"].value = texts.heading(self._name, "")
            size = f"{format_count(chains, 'chain')} of {format_count(draws, 'draw')}"
            self._texts["progress"].value = texts.note(size)
            return
        status = progress.status
        self._texts["heading"].value = texts.heading(self._name, status)
        self._texts["progress"].value = texts.progress_bar(progress)
        self._texts["messages"].value = self._refusal + texts.warnings_of(run)
        # A click cannot reach a run while its cell is busy.
        steerable = not run.blocking
        set_visible(self._buttons["Pause"], steerable and status in WORKING)
        set_visible(self._buttons["Resume"], status == "paused")
        set_visible(self._buttons["Stop"], steerable and status in (*WORKING, "paused"))
        set_visible(self._buttons["More draws"], run.extendable and status in ("done", "stopped"))

    def _show_draws(self, progress: Progress | None) -> None:
        samples = self._samples()
        ended = progress is None or progress.status not in (*WORKING, "paused")
        reading = self._monitor.read(samples, exact=ended)
        error = None if self._run is None else self._run.error
        if error is not None:
            verdict = texts.failure("The run failed. The draws that it finished are kept.", error)
        elif progress is None or ended:
            verdict = texts.final_verdict(samples)
        else:
            verdict = texts.live_verdict(progress, reading)
        self._texts["verdict"].value = verdict
        self._texts["table"].value = texts.parameter_table(
            samples.layout, reading, self._search.value, exact=ended
        )
        self._texts["modes"].value = texts.mode_table(
            samples if ended else thinned(samples, _LIVE_DRAWS), ended=ended
        )
        self._picture.update(samples, reading, ended=ended)
        if progress is not None and not ended:
            self._tracker.follow_growing(samples, progress.elapsed, reading.least_ess)
        elif error is None:
            self._tracker.follow_ended(samples, None if progress is None else progress.elapsed)
        known = samples.verdict.findings if ended else ()
        self._texts["evidence"].value = "" if error else texts.tracked_evidence(self._tracker, known)
        set_visible(self._buttons["Cross-check"], self._tracker.offers_check)

    def _samples(self) -> Samples:
        return self._source.snapshot() if isinstance(self._source, Run) else self._source

    def _saved_body(self) -> str:
        part = {name: widget.value for name, widget in self._texts.items()}
        below = (f"<div>{part[name]}</div>" for name in ("modes", "evidence"))
        numbers = texts.box("numbers", texts.box("scroll", part["table"]), *below)
        body = texts.box("body", numbers, texts.box("picture", self._picture.saved_html))
        return "".join(part[name] for name in ("heading", *_BANNERS)) + body

    def _wait_until_settled(self) -> None:
        timers = self._timer, self._tracker.timer
        while any(timer.busy for timer in timers) and (self._run is None or self._run.status not in WORKING):
            for timer in timers:
                timer.join(_PERIOD_SECONDS)

    def close(self) -> None:
        """Take the dashboard off the page and free it. The run goes on."""
        if hasattr(self, "_tracker"):
            self._tracker.timer.close()
        super().close()

    def __repr__(self) -> str:
        return f"<Dashboard of {self._name}>" if self._run is None else repr(self._run)


def _double(run: Run) -> None:
    run.extend(max(run.progress().draws, _LEAST_MORE_DRAWS))


def dashboard_of(run: Run) -> Panel:
    """The run's open dashboard, or a new one."""
    return next(iter(panels_of(run)), None) or Dashboard(run)


def display_run(run: Run) -> dict[str, Any]:
    """The mime bundle of a run."""
    return dashboard_of(run)._repr_mimebundle_()


def show_run(run: Run) -> None:
    """Show a run in the running cell, in an output that is kept up to date."""
    dashboard_of(run)._ipython_display_()
