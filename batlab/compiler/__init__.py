"""NumPy code to graph, to derivative, to machine code. Knows no statistics."""
