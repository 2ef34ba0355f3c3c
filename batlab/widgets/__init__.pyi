# The hooks through which a Run shows itself.
from .dashboard.widget import display_run as display_run
from .dashboard.widget import show_run as show_run
from .progress import notebook_progress as notebook_progress
from .sidebar import announce_run as announce_run
