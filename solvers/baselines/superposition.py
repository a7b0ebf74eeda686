"""Momentum methods for quadratics, where each eigenvalue gives a 2 x 2 linear map M of (x, previous x).

By M's Schur form, |M^t| <= rate^t + t rate^(t-1) |M|. The effects of the start and of each correction add up.
"""

import math

from solvers.baselines.base import Baseline, lacks_smoothness, lacks_strong_convexity
from solvers.problems.composite import ProblemClass


class LinearMomentum(Baseline):
    kick = 1.0
    start_factor = math.sqrt(2)

    def __init__(self, facts: ProblemClass) -> None:
        super().__init__(facts)
        # M is a companion matrix, whose trace and determinant are at most 2 * rate and rate^2 in size.
        self.coupling = math.sqrt(1 + 4 * self.rate**2 + self.rate**4)

    @staticmethod
    def objection(facts: ProblemClass) -> str | None:
        if not facts.is_quadratic:
            return "a quadratic objective (it can cycle on others)"
        return lacks_smoothness(facts) or lacks_strong_convexity(facts)

    def overshoot(self, steps: int) -> float:
        return 1 + steps * self.coupling / self.rate


class NesterovQuadratic(LinearMomentum):
    """Nesterov's method with step 4/(3 beta + mu) and momentum (s - 2)/(s + 2), s = sqrt(3 kappa + 1). Rate 1 - 2/s."""

    name = "nesterov-quadratic"
    summary = "Nesterov's method tuned for unconstrained quadratics."

    def tune(self) -> None:
        s = math.sqrt(3 * self.kappa + 1)
        self.step_size, self.rate = 4 / (3 * self.beta + self.mu), 1 - 2 / s
        self.look = self.push = (s - 2) / (s + 2)


class HeavyBall(LinearMomentum):
    """x+ = x + rate^2 * velocity - 4/(sqrt(beta) + sqrt(mu))^2 grad f(x). Rate (sqrt(kappa) - 1)/(sqrt(kappa) + 1)."""

    name = "heavy-ball"
    summary = "Polyak's heavy ball, for unconstrained quadratics."

    def tune(self) -> None:
        root = math.sqrt(self.kappa)
        self.step_size, self.rate = 4 / (self.mu * (root + 1) ** 2), (root - 1) / (root + 1)
        self.push = self.rate**2
