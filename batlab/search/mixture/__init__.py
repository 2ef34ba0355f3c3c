"""A mixture of normal distributions fitted to the modes, and Markov moves that jump by it."""
