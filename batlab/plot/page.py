from batlab.plot.bokeh.page import html_page as html_page
