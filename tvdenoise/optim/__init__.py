"""First-order methods for convex problems.

`minimize` runs a method to a tolerance, and `iterate` gives its states one by one. Nothing
here knows of pictures, or needs more than NumPy.
"""

from tvdenoise.optim import prox
from tvdenoise.optim.constrained import ConstrainedSolution, uzawa
from tvdenoise.optim.driver import Status
from tvdenoise.optim.methods import METHODS, State, iterate
from tvdenoise.optim.problem import Metric, Problem
from tvdenoise.optim.saddle import primal_dual
from tvdenoise.optim.solvers import minimize, proximal_point
from tvdenoise.optim.stopping import Progress, Solution

__all__ = [
    "METHODS",
    "ConstrainedSolution",
    "Metric",
    "Problem",
    "Progress",
    "Solution",
    "State",
    "Status",
    "iterate",
    "minimize",
    "primal_dual",
    "prox",
    "proximal_point",
    "uzawa",
]
