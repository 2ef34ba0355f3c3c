"""What a figure or a widget needs to know of the Jupyter kernel around it."""

from typing import Any

from IPython import get_ipython

from batlab.progress import in_notebook


def has_browser() -> bool:
    """Whether a browser is showing this kernel's outputs. Ask from the thread that runs the cell.

    nbconvert, nbclient and papermill differ from a browser in that they refuse to take typed input.
    """
    return in_notebook() and bool(get_ipython().kernel._allow_stdin)


def widget_view(widget: Any) -> dict[str, Any]:
    """The part of a mime bundle that shows a widget in any notebook front end."""
    view = {"model_id": widget.model_id, "version_major": 2, "version_minor": 0}
    return {"application/vnd.jupyter.widget-view+json": view}
