"""The functions that users call, and the only place that picks default algorithms."""
