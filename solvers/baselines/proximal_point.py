import math

from solvers.baselines.base import Baseline, Oracle, State
from solvers.problems.composite import ProblemClass


class ProximalPoint(Baseline):
    """x+ = argmin F + |. - x|^2 / (2c), for any convex F. The energy is the distance.

    With c = 1/mu the rate is 1/2, or 1/sqrt(2) when mu only bounds the growth away from a set of minimisers.
    With no mu there is no rate: it converges if a solution exists and the corrections are summable.
    """

    name = "proximal-point"
    summary = "The proximal-point method, for any convex problem. It needs no mu, but then has no known rate."
    tolerates_error = True
    inner_share = 1e-3

    @staticmethod
    def objection(facts: ProblemClass) -> str | None:
        return None if facts.is_convex else "a convex objective"

    def tune(self) -> None:
        self.rate = (0.5 if self.facts.has_unique_solution else math.sqrt(0.5)) if self.mu else 1.0

    def step(self, oracle: Oracle, state: State, t: int) -> State:
        """With no mu, a weight of zero leaves the choice of c to the oracle, which knows what it can afford."""
        return State(oracle.proximal_point(state.x, self.mu, t), state.velocity)
