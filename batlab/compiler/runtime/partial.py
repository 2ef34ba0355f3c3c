from batlab.compiler.runtime.native import with_last_inputs  # noqa: F401
