from batlab.results.diagnostics.verdict import *  # noqa: F403
