"""The live view of a run."""

from batlab.widgets.dashboard.widget import Dashboard as Dashboard
