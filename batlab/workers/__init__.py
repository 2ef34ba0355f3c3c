"""Running a Target in other threads, in other processes and on other hosts."""

from batlab.workers.pool import Workers, check_executor

__all__ = ["Workers", "check_executor"]
