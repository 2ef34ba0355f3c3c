from batlab.results.diagnostics.scale_reduction import *  # noqa: F403
