from batlab.plot.bokeh.style import add_legend as add_legend
from batlab.plot.bokeh.style import new_figure as new_figure
from batlab.plot.data.colors import INK as INK
from batlab.plot.data.colors import SERIES as SERIES
