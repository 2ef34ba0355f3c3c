from batlab.plot.bokeh.notebook import FIGURE_TYPE as FIGURE_TYPE
