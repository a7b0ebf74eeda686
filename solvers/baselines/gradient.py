import math

from solvers.baselines.base import Baseline, lacks_strong_convexity
from solvers.problems.composite import ProblemClass


class Gradient(Baseline):
    """x+ = prox(x - step_size * grad f(x)): gradient descent, ISTA or projected gradient. The energy is the distance.

    Strongly convex f, any g: step 1/beta and rate 1 - 1/kappa.
    Nonconvex f with grad f(x)'(x - x*) >= mu d^2: step mu/beta^2 and rate sqrt(1 - 1/kappa^2).
    """

    name = "gradient"
    summary = "Proximal gradient, for strongly convex problems and nonconvex ones that meet the secant inequality."
    tolerates_error = True

    @staticmethod
    def objection(facts: ProblemClass) -> str | None:
        return None if facts.mu else lacks_strong_convexity(facts)

    def tune(self) -> None:
        if self.facts.is_convex:
            self.step_size, self.rate = 1 / self.beta, 1 - 1 / self.kappa
        else:
            self.step_size, self.rate = 1 / (self.kappa * self.beta), math.sqrt(1 - self.kappa**-2)
