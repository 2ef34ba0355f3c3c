"""Python's loops as loops of the graph: the body is traced once, for a step whose number is symbolic."""
