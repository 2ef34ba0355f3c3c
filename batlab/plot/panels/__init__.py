"""Figures in two halves, so that a live view can replace the data and keep the figure.

Each ``*_data`` turns bins into ``{source name: columns}``. Each ``*_figure`` draws that, with data sources
of those names and ranges that follow them.
"""

from batlab.plot.panels.contours import joint_data, joint_figure
from batlab.plot.panels.histogram import marginal_data, marginal_figure
from batlab.plot.panels.traces import trace_data, trace_figure

__all__ = ["joint_data", "joint_figure", "marginal_data", "marginal_figure", "trace_data", "trace_figure"]
