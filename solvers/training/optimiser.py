"""Adam in the eigenbases of each matrix's gradient covariances (the method known as SOAP), which torch lacks."""

import torch

from solvers.training.learner import Weights

_MOMENTUM, _MEMORY = 0.9, 0.99
_STEPS_PER_BASIS = 25
_WIDEST_ROTATED = 512


class Optimiser:
    def __init__(self, weights: Weights, rotates: bool = True) -> None:
        """Without `rotates` it is plain Adam."""
        self._weights = weights
        #: All that must be saved to resume.
        self.state: Weights = {}
        for name, weight in weights.items():
            self.state |= {f"{name}.mean": torch.zeros_like(weight), f"{name}.square": torch.zeros_like(weight)}
            for axis, size in enumerate(weight.shape if rotates and weight.ndim == 2 else ()):
                if size <= _WIDEST_ROTATED:
                    self.state[f"{name}.covariance{axis}"] = torch.zeros(size, size, dtype=weight.dtype)
                    self.state[f"{name}.basis{axis}"] = torch.eye(size, dtype=weight.dtype)

    @torch.no_grad()
    def step(self, gradients: Weights, index: int, rate: float) -> None:
        """Takes step number `index`, counted from zero."""
        unbiased = (1 - _MEMORY ** (index + 1)) ** 0.5 / (1 - _MOMENTUM ** (index + 1))
        for name, gradient in gradients.items():
            left, right = (self._basis(name, axis, gradient, index) for axis in (0, 1))
            mean = self.state[f"{name}.mean"].lerp_(gradient, 1 - _MOMENTUM)
            square = self.state[f"{name}.square"].lerp_(_rotated(gradient, left, right) ** 2, 1 - _MEMORY)
            move = _rotated(mean, left, right) / (square.sqrt() + 1e-10)
            self._weights[name] -= rate * unbiased * _rotated(move, left, right, back=True)

    def _basis(self, name: str, axis: int, gradient: torch.Tensor, index: int) -> torch.Tensor | None:
        basis = self.state.get(f"{name}.basis{axis}")
        if basis is not None:
            covariance, rows = self.state[f"{name}.covariance{axis}"], gradient.T if axis else gradient
            covariance.addmm_(rows, rows.T, beta=_MEMORY)
            if index % _STEPS_PER_BASIS == 0 or index in (2, 5, 10):
                basis.copy_(torch.linalg.eigh(covariance.double())[1])
        return basis


def _rotated(
    matrix: torch.Tensor, left: torch.Tensor | None, right: torch.Tensor | None, back: bool = False
) -> torch.Tensor:
    if left is not None:
        matrix = (left if back else left.T) @ matrix
    return matrix if right is None else matrix @ (right.T if back else right)
