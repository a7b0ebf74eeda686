"""Exact solves of strongly convex quadratic programs: projections, Newton models and proximal steps.

A `face` is a belief about which limits are active. `kkt` minimises on one face, `exact` searches for the right face,
with `outside` solvers as a last resort, and `evidence` proves that there is no solution.
"""
