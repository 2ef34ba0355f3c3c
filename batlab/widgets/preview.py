"""What "Open With" shows of a sample file. The server runs this module in a process of its own."""

import json
import sys
from pathlib import Path
from typing import Any


def preview(path: Path) -> dict[str, Any]:
    """The summary as HTML and the corner plot as JSON, or why there are none."""
    import batlab as bat
    from batlab.plot.bokeh.notebook import serialise

    try:
        samples = bat.load(path)
    except (bat.FileFormatError, MemoryError, OSError) as error:
        return {"error": str(error)}
    try:
        figure = serialise(bat.plot.corner(samples))
    except ValueError:  # nothing varies, or there are no draws; the summary says which
        figure = None
    return {"summary": samples.summary()._repr_html_(), "figure": figure}


if __name__ == "__main__":
    print(json.dumps(preview(Path(sys.argv[1]))))
