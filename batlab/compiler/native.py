from batlab.compiler.runtime.native import Native  # noqa: F401
