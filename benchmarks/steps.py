"""The cost of one step on the double integrator, beside the same step in NumPy or eager torch."""

from time import perf_counter

import numpy as np
import torch

import solvers
from benchmarks import families
from solvers.augmenters.lstm import Recurrence
from solvers.problems.structure import structure_of

LSTM = "double-integrator-lstm"


class FusedRecurrence(Recurrence):
    """With torch's own LSTM cell, which is quicker than spelling the gates out."""

    def __init__(self, weights: dict[str, torch.Tensor]) -> None:
        super().__init__(weights, torch)
        width = len(weights["head"])
        order = torch.arange(4 * width).reshape(4, width)[[1, 0, 3, 2]].ravel()
        self._layers = {}
        for name in ("first", "second"):
            matrix, bias = weights[name][:, order].T, weights[f"{name}_bias"][order]
            self._layers[name] = matrix[:, :-width].contiguous(), matrix[:, -width:].contiguous(), bias

    def _cell(
        self, inputs: torch.Tensor, hidden: torch.Tensor, cell: torch.Tensor, layer: str
    ) -> tuple[torch.Tensor, ...]:
        return torch.lstm_cell(inputs, (hidden, cell), *self._layers[layer])


def gradient_step(problem: solvers.Problem) -> dict[str, float]:
    steps, composite = 20_000, structure_of(problem).composite(problem.fields)
    hessian, q, size = composite.objective.P.matrix, composite.objective.q, 1 / composite.facts.beta
    ours, plain = [], []
    for _ in range(5):
        solution = solvers.solve(problem, "gradient", options={"max_iterations": steps, "rtol": 0, "atol": 0})
        ours.append(solution.seconds["solve"] / solution.iterations)
        x, began = np.zeros(len(q)), perf_counter()
        for _ in range(steps):
            x = np.clip(x - size * (hessian @ x + q), -0.25, 0.25)
        plain.append((perf_counter() - began) / steps)
    np.testing.assert_allclose(solution.x, x, atol=1e-10)
    return {"ours": float(np.median(ours)), "peer": float(np.median(plain))}


@torch.inference_mode()
def lstm_step(problem: solvers.Problem, instances: list[dict], registry: solvers.Registry) -> dict[str, float]:
    """Only corrected steps are timed. Ours include the certificate, and the torch steps do not."""
    model = registry.find(LSTM).model
    steps, options = model.manifest.corrected_steps, {"rtol": 0, "atol": 0}
    options["max_iterations"] = steps
    batches = [
        solvers.solve_batch(problem, instances, LSTM, None, options, registry=registry, threads=1) for _ in range(5)
    ]
    traced = solvers.solve(problem, LSTM, options=options | {"trace": True}, registry=registry)
    composite, rate = structure_of(problem).composite(problem.fields), traced.guarantee["rate"]
    hessian, q = (torch.tensor(array).float() for array in (composite.objective.P.matrix, composite.objective.q))
    weights = {name: torch.tensor(array).float() for name, array in model.weights.items()}
    sizes = [np.polyval(model.manifest.polynomial[::-1], t) * (model.manifest.decay or rate) ** t for t in range(steps)]
    seconds = []
    for _ in range(21):
        network, x, began = FusedRecurrence(weights), torch.zeros(1, len(q)), perf_counter()
        for size, step in zip(sizes, traced.trace[1:], strict=True):
            gradient = x @ hessian + q
            base = (x - gradient / composite.facts.beta).clip(-0.25, 0.25)
            move = size * network.direction(x, (x * (gradient + q)).sum(-1, keepdim=True) / 2, gradient)
            x = (base + move * (step["budget"] / move.norm()).clip(None, 1)).clip(-0.25, 0.25)
        seconds.append((perf_counter() - began) / steps)
    np.testing.assert_allclose(x[0], traced.x, atol=2e-2)
    ours = np.median([batch.seconds["solve"] / sum(batch.iterations) for batch in batches])
    return {"ours": float(ours), "peer": float(np.median(seconds))}


def measure(registry: solvers.Registry) -> dict[str, dict[str, float]]:
    torch.set_num_threads(1)
    family = families.request_for(LSTM)["family"]
    problem = solvers.read_problem(family["problem"] | {"state": [0.8, 0.3]})
    return {"gradient": gradient_step(problem), "lstm": lstm_step(problem, families.draw(family, 256), registry)}
