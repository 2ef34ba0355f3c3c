from batlab.results.text.formatting import *  # noqa: F403
