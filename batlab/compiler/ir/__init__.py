"""The graph that a traced function becomes."""
