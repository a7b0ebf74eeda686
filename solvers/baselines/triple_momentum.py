import math

from solvers.baselines.base import Baseline, lacks_smoothness, lacks_strong_convexity
from solvers.problems.composite import ProblemClass


class TripleMomentum(Baseline):
    """Van Scoy, Freeman and Lynch's method, for smooth and strongly convex f. Rate 1 - 1/sqrt(kappa).

    From rest, distance_t <= C rate^t distance_0 with C^2 = kappa + (sqrt(kappa) + 1)^2 / 4. The method's potential is
    distance^2 plus (1 - 1/kappa)/mu times an interpolation gap. After the first step the distance is at most
    (sqrt(kappa) - 1) d_0 and the gap at most (beta - mu) d_0^2 / 4; dividing by rate^2 gives C^2.
    """

    name = "triple-momentum"
    summary = "The triple momentum method, for smooth and strongly convex problems. Its corrections are periodic."

    @staticmethod
    def objection(facts: ProblemClass) -> str | None:
        return lacks_smoothness(facts) or lacks_strong_convexity(facts)

    def tune(self) -> None:
        rate = self.rate = 1 - self.kappa**-0.5
        self.step_size = (1 + rate) / self.beta
        self.push = rate**2 / (2 - rate)
        self.look = self.push / (1 + rate)
        self.lead = rate**2 * math.sqrt(self.kappa) / (1 + rate)
        constant = math.sqrt(self.kappa + (math.sqrt(self.kappa) + 1) ** 2 / 4)
        self.start_factor = self.restart_factor = self.gain = constant

    def overshoot(self, steps: int) -> float:
        return self.restart_factor
