import math

from solvers.baselines.base import Baseline, lacks_strong_convexity


class Nesterov(Baseline):
    """y = x + (1 - theta)/(1 + theta) * velocity, x+ = prox(y - grad f(y)/beta), with theta = 1/sqrt(kappa).

    Strongly convex f, any g: rate sqrt(1 - theta). With z = x + (1/theta - 1) * velocity, the energy is
    E^2 = 2(F(x) - F*)/mu + |z - x*|^2.
    """

    name = "nesterov"
    summary = "Nesterov's accelerated proximal gradient, for strongly convex problems."
    objection = staticmethod(lacks_strong_convexity)

    def tune(self) -> None:
        theta = self.kappa**-0.5
        self.step_size, self.rate = 1 / self.beta, math.sqrt(1 - theta)
        self.look = self.push = (1 - theta) / (1 + theta)
        if self.facts.is_smooth:
            # Moving the newest iterate by v changes each of the energy's two parts by at most sqrt(kappa) |v|.
            self.kick, self.gain, self.start_factor = 1.0, math.sqrt(2 * self.kappa), math.sqrt(2)
        else:
            # F has no such Lipschitz bound. This kick leaves z alone, so a jump that does not raise F is free.
            self.kick, self.needs_descent = -theta / (1 - theta), True
            self.rests_after_first_step, self.start_factor = True, math.sqrt(2 * (1 + theta))

    def overshoot(self, steps: int) -> float:
        return math.sqrt(1 + self.kappa)
