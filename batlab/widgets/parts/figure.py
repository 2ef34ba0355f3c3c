"""The place for a chart in a panel."""

from batlab.plot.bokeh.notebook import FigureView
from batlab.widgets.parts.texts import STYLE_SHEET


class PanelFigure(FigureView):
    """It also brings the panel's style sheet to a page that lacks the extension."""

    _css = STYLE_SHEET

    def acknowledge_click(self) -> None:
        """Tell the browser that the buttons around this figure have stopped waiting."""
        self.send({"handled": True})
