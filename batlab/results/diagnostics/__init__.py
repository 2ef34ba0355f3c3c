"""R-hat, effective sample sizes and the verdict on draws."""

from batlab.results.diagnostics.chains import diagnose as diagnose
from batlab.results.diagnostics.chains import ess_of_mean as ess_of_mean
