"""Draws charts with Bokeh, and puts the figures into notebooks, pages and files."""
