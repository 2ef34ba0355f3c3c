"""Random programs from every traced operation, compared with the plain call."""
