"""Named column data, and the data sources made from it."""

from typing import Any

from bokeh.models import ColumnDataSource

Columns = dict[str, Any]
Data = dict[str, Columns]

REGION = "region "  # a region's source is named by this and its mass, as in "region 68.3%"


def source(data: Data, name: str) -> ColumnDataSource:
    """A data source that ``figure.select(name=...)`` finds."""
    return ColumnDataSource(data[name], name=name)


def region_names(data: Data) -> list[str]:
    """The names of the regions, the innermost first."""
    return [name for name in data if name.startswith(REGION)]
