"""Primitives that hold sub-graphs. Their rules differentiate and compile those, so they stand above both."""
