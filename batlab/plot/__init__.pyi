# The public names, one line each.
from .bokeh.export import save as save
from .chains import autocorrelation as autocorrelation
from .chains import rank as rank
from .chains import trace as trace
from .corners import corner as corner
from .drawing import figure as figure
from .fits import fit as fit
from .marginals import joint as joint
from .marginals import marginal as marginal
from .reports import report as report
