"""Optimisation solvers that may be trained, and keep their convergence guarantee whatever they learn.

The names in `__all__` are the public interface. Everything else in this package may change between releases.
"""

from solvers.batch import Batch, solve_batch
from solvers.completeness import decompose
from solvers.description import describe
from solvers.driver import Stream, solve, stream
from solvers.errors import InputError, TrainingError
from solvers.options import Options
from solvers.problems.problem import Problem, read_problem
from solvers.qpsolvers_style import solve_qp
from solvers.registry import Registry
from solvers.results import Solution
from solvers.simulation import simulate
from solvers.training import train

__all__ = [
    "Batch",
    "InputError",
    "Options",
    "Problem",
    "Registry",
    "Solution",
    "Stream",
    "TrainingError",
    "decompose",
    "describe",
    "read_problem",
    "simulate",
    "solve",
    "solve_batch",
    "solve_qp",
    "stream",
    "train",
]
