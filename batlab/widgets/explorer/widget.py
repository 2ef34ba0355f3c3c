"""`explore`: its layout, and the thread that samples after each move."""

import threading
import time
from collections.abc import Callable
from typing import Any

import ipywidgets

import batlab
from batlab.api.sampling import prepare
from batlab.execution.run import Run
from batlab.model.posterior import Posterior
from batlab.plot.data.chart import Chart, charts_of
from batlab.results import Samples
from batlab.samplers.options import Options
from batlab.widgets.explorer.gallery import gallery
from batlab.widgets.explorer.sliders import make_controls
from batlab.widgets.parts import texts
from batlab.widgets.parts.figure import PanelFigure
from batlab.widgets.parts.panel import Panel, styled
from batlab.widgets.parts.sketch import sketch
from batlab.widgets.tracking.evidence import integrate_or_explain
from batlab.widgets.tracking.timer import Timer

_SEED = 0  # one seed throughout, so that a setting always gives the same picture
_POLL_SECONDS = 0.02
_QUIET_SECONDS = 0.4
_SAMPLING = texts.banner("neutral", "Sampling…")


def explore(build_posterior: Callable[..., Posterior], /, **sliders: Any) -> ipywidgets.Widget:
    """Sliders for the arguments of a function, with the posterior that it returns drawn beside its prior.

    Each move samples the new posterior, and cancels the run of the move before.

    Parameters
    ----------
    build_posterior : callable
        Takes the sliders' values by name and returns a Posterior. Its defaults are the starting values.
    **sliders
        ``(low, high)`` or ``(low, high, step)``, whole numbers for an integer; a list of choices; a bool;
        or any ipywidgets widget with a value.

    Returns
    -------
    ipywidgets.Widget
        Its ``samples`` and ``evidence`` are those on show, and ``controls`` has the sliders by name.
    """
    return Explorer(build_posterior, make_controls(build_posterior, sliders))


class Explorer(Panel):
    """One background thread samples for the newest setting."""

    def __init__(self, build: Callable[..., Posterior], controls: dict[str, Any]) -> None:
        self.controls = controls
        self.samples: Samples | None = None
        self.evidence: batlab.Evidence | None = None
        self._build = build
        self._moved = threading.Event()
        self._timer = Timer(self._follow)
        self._figure = styled(PanelFigure(), "figure")
        self._verdict = styled(ipywidgets.HTML(_SAMPLING), "part-verdict")
        self._evidence = styled(ipywidgets.HTML(), "part-evidence")
        self._marginals: list[Chart] = []
        self._setting = self._labels()
        self._has_settled = False
        sliders = styled(ipywidgets.HBox(list(controls.values())), "line")
        super().__init__([sliders, self._figure, self._evidence, self._verdict])
        for control in controls.values():
            control.observe(self._on_move, "value")
        self._timer.wake()

    def _on_move(self, change: Any) -> None:
        self._moved.set()
        self._timer.wake()

    def _labels(self) -> str:
        shown = {name: getattr(control, "label", control.value) for name, control in self.controls.items()}
        return ", ".join(f"{name} = {f'{v:g}' if isinstance(v, float) else v}" for name, v in shown.items())

    def _follow(self) -> bool:
        self._moved.clear()
        setting = self._labels()
        try:
            run = self._sample({name: control.value for name, control in self.controls.items()})
            if run is not None:
                self._setting = setting
                self._show(run)
        except Exception as error:  # the function is the user's, and another setting may work
            self.samples = self.evidence = None
            self._setting, self._marginals, self._evidence.value = setting, [], ""
            self._figure.show(None)
            self._verdict.value = texts.failure(f"There is no posterior for {setting}.", error)
        if not self._moved.is_set():
            # Without the extension a display update redraws the sliders, so only the first result sends one.
            self._publish(settled=not self._has_settled, now=True)
            self._has_settled = True
        return False

    def _sample(self, values: dict[str, Any]) -> Run | None:
        """The ended run for these values, or None if a slider has moved meanwhile."""
        posterior = self._build(**values)
        if not isinstance(posterior, Posterior):
            raise TypeError(f"The function must return a Posterior, not {type(posterior).__name__}.")
        run = prepare(posterior, None, Options(_SEED, on_failure="ignore"), listed=False, progress=False)
        run.resume()
        next_notice = time.monotonic() + _QUIET_SECONDS
        while not run.ended:
            if self._moved.is_set() or self.comm is None:
                run.stop()  # and wait, since a Python likelihood may not be called twice at once
            elif time.monotonic() > next_notice:
                next_notice += _QUIET_SECONDS
                self._verdict.value = _SAMPLING + texts.progress_bar(run.progress())
            try:
                run.result(_POLL_SECONDS)
            except TimeoutError as timeout:
                if timeout is run.error:
                    raise
        if run.status == "stopped":
            return None
        run.result()  # which raises the error of a failed run
        return run

    def _show(self, run: Run) -> None:
        samples = run.snapshot()
        grid, notes = gallery(samples)
        self._figure.draw(grid)
        self._marginals = charts_of(grid)
        self.samples, self.evidence = samples, None
        self._verdict.value = (
            texts.final_verdict(samples) + texts.warnings_of(run) + "".join(map(texts.note, notes))
        )
        self._evidence.value = texts.evidence_line("Evidence", None)
        if not self._moved.is_set():
            evidence = integrate_or_explain(samples)
            self.evidence = None if isinstance(evidence, str) else evidence
            self._evidence.value = texts.evidence_line("Evidence", evidence, samples.verdict.findings)

    def _saved_body(self) -> str:
        images = "".join(map(sketch, self._marginals))
        results = f"<div>{self._evidence.value}</div>{self._verdict.value}"
        return texts.heading(self._setting, "") + texts.box("grid", images) + results

    def __repr__(self) -> str:
        return f"<Sliders: {self._labels()}>"
