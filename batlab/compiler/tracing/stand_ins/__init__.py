"""What the user's code holds, while it is traced, in place of modules, functions, objects and data."""
