"""What the guarantee is for: an LSTM with no decay and no governor, trained for 30 steps and then run longer.

It exists only inside this experiment. No model is made of it, so it can never be served.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from solvers.augmenters.lstm import Recurrence
from solvers.baselines.base import State
from solvers.experiments import systems
from solvers.experiments.bench import Bench, objectives
from solvers.experiments.result import Result
from solvers.plan import Solver
from solvers.problems.problem import Problem
from solvers.training.batched import Baselines
from solvers.training.dataset import Dataset, pack
from solvers.training.descent import Descent, Position
from solvers.training.family import Member, Stream, generator
from solvers.training.learner import Weights
from solvers.training.lstm import LstmLearner
from solvers.training.request import TrainingRequest
from solvers.training.solving import Solved
from solvers.training.trainer import one_thread

TRAINED_STEPS, STEPS = 30, 3_000


class _Unguarded(LstmLearner):
    """The same network, whose output is added to every step as it comes."""

    def unroll(self, weights: Weights, batch: Dataset, steps: int) -> Iterator[tuple[State, torch.Tensor]]:
        problems, baseline = self.problems(batch), Baselines(self.example, batch)
        recurrence, x = Recurrence(weights | self.fixed, torch), problems["start"].expand(batch.count, -1)
        state = State(x, torch.zeros_like(x))
        for t in range(steps + 1):
            gradient = problems.gradient(state.x)
            gap = problems.gap(state.x, gradient)
            yield state, gap[:, 0]
            correction = recurrence.direction(state.x, gap, gradient)
            state = baseline.step(problems, state, t)
            state = baseline.correct(state, state.x + correction)

    def loss(self, weights: Weights, batch: Dataset, progress: float) -> torch.Tensor:
        first, *later = (gap.sum() for _, gap in self.unroll(weights, batch, TRAINED_STEPS))
        return (torch.stack(later).sum() / first).log()


def _dataset(request: TrainingRequest, members: list[Member]) -> Dataset:
    records = [LstmLearner.record(request, Solved.of(member)) for member in members]
    return Dataset.join([pack([each | {"draw": np.array(index)} for index, each in enumerate(records) if each])])


def _unguarded_curves(bench: Bench, request: TrainingRequest, problems: list[Problem]) -> np.ndarray:
    bench.note("Training the unguarded LSTM.")
    data = _dataset(request, [request.family.draw(Stream.TRAINING, index) for index in range(request.samples)])
    learner = _Unguarded(request, data)
    weights = learner.initial_weights(generator(request.seed, Stream.WEIGHTS))
    descent = Descent(learner, data, request.epochs, weights, Position())
    while not descent.is_done:
        descent.step()
    with torch.no_grad():
        steps = learner.unroll(weights, _dataset(request, list(map(Member, problems))), STEPS)
        return np.array([gap.numpy() for _, gap in steps]).T


def run(bench: Bench, family: dict[str, Any]) -> Result:
    request = systems.lstm_request(bench, family, TRAINED_STEPS)
    solvers: dict[str, str | Solver] = {"gradient descent": "gradient", "Nesterov": systems.BASELINE}
    solvers["Nesterov + LSTM"] = bench.train(request)
    problems = systems.unseen(bench, request)
    curves = {
        label: np.array([objectives(each, solver, STEPS) for each in problems]) for label, solver in solvers.items()
    }
    with one_thread():
        curves["Nesterov + unguarded LSTM"] = _unguarded_curves(bench, request, problems)
    table = [
        {"solver": label}
        | {f"cost_at_{step}": each[:, step].mean() for step in (0, TRAINED_STEPS, 300, STEPS)}
        | {f"median_at_{STEPS}": np.median(each[:, -1])}
        | {f"problems_above_their_start_at_{STEPS}": int((each[:, -1] > each[:, 0]).sum())}
        | {f"share_worse_at_{STEPS}_than_at_{TRAINED_STEPS}": (each[:, -1] > each[:, TRAINED_STEPS]).mean()}
        for label, each in curves.items()
    ]
    title, ends = "Learned corrections with and without the guarantee", {"end of training": float(TRAINED_STEPS)}
    return Result(title, "step", "|Ax - b|²", np.arange(STEPS + 1), curves, table, floor=1e-9, at_steps=ends)
