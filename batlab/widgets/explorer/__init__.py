"""Sliders that a posterior follows."""

from batlab.widgets.explorer.widget import explore as explore
