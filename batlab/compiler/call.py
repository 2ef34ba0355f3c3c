from batlab.compiler.runtime.call import call_native  # noqa: F401
