"""How numbers and results are written for people to read."""
