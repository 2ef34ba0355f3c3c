from batlab.compiler.runtime.partial import with_last_inputs  # noqa: F401
