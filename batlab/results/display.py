from batlab.results.text.cards import *  # noqa: F403
