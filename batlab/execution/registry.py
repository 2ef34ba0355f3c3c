from batlab.execution.run import runs

__all__ = ["runs"]
