"""The separate modes of a set of draws: which draw lies in which, and their masses."""
