from .dashboard import Dashboard, display_run, show_run
from .explorer import explore
from .feed import announce_run
from .figures import display_figure
from .progress import notebook_progress

__all__ = [
    "Dashboard",
    "announce_run",
    "display_figure",
    "display_run",
    "explore",
    "notebook_progress",
    "show_run",
]
