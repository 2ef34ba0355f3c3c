from batlab.samplers.options import Options
from batlab.settings import whole_number

__all__ = ["Options", "whole_number"]
