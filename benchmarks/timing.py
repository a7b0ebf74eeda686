"""Timing a solver on a list of instances, and the row of the table that results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

import solvers
from solvers.linalg import Array
from solvers.problems.structure import structures

PASSES = 5
TOLERANCE = 1e-6
#: Sets a solver up, and returns the function that solves one instance.
Setup = Callable[[], Callable[[Any], Array]]


@dataclass
class Row:
    """Times are in seconds, and `error` is the worst distance from the solution, relative to its norm."""

    family: str
    solver: str
    setup: float
    median: float
    slowest: float
    error: float
    batch: float | None = None
    steps: float | None = None
    training: float | None = None


def time_calls(
    solve: Callable[[Any], Array], instances: Sequence[Any], passes: int = PASSES
) -> tuple[Array, list[Array]]:
    """Each instance's median time over the passes, and its answer."""
    seconds, answers = np.empty((passes, len(instances))), []
    for turn in range(passes):
        answers = []
        for index, instance in enumerate(instances):
            began = perf_counter()
            answer = solve(instance)
            seconds[turn, index] = perf_counter() - began
            answers.append(np.array(answer, dtype=float))
    return np.median(seconds, axis=0), answers


def worst_error(answers: Sequence[Array], truths: Sequence[Array]) -> float:
    errors = [
        np.linalg.norm(x - truth) / (np.linalg.norm(truth) + 1e-3) for x, truth in zip(answers, truths, strict=False)
    ]
    return float(np.nan_to_num(errors, nan=np.inf).max())


def peer_row(family: str, name: str, setups: Sequence[Setup], instances: Sequence[Any], truths: Sequence[Array]) -> Row:
    """Uses the quickest of a peer's settings that is accurate enough on a trial, or the first if none is."""
    trials = [time_calls(setup(), instances[:48], passes=2) for setup in setups]
    costs = [np.median(times) if worst_error(answers, truths) <= TOLERANCE else np.inf for times, answers in trials]
    began = perf_counter()
    solve = setups[int(np.argmin(costs))]()
    setup = perf_counter() - began
    seconds, answers = time_calls(solve, instances, passes=3)
    return Row(family, name, setup, *np.percentile(seconds, [50, 99]), worst_error(answers, truths))


def our_row(
    family: str, problem: solvers.Problem, instances: list[Any], truths: Sequence[Array], solver: str,
    registry: solvers.Registry, *, as_batch: bool = True,
) -> Row:  # fmt: skip
    """A call includes reading the instance, and any set-up that it needs."""

    def call(instance: Any) -> solvers.Solution:
        return solvers.solve(problem.replace(instance), solver, registry=registry)

    structures.resize(1 << 27 if as_batch or "A" not in instances[0] else 0)  # a new matrix is never already set up
    solutions = [call(instance) for instance in instances]
    if {solution.status for solution in solutions} != {"converged"}:
        raise RuntimeError(f"{solver} did not converge on every instance of {family}.")
    seconds, answers = time_calls(lambda instance: call(instance).x, instances)
    row = Row(
        family, "newton", solutions[0].seconds["setup"], *np.percentile(seconds, [50, 99]), worst_error(answers, truths)
    )
    row.steps = float(np.mean([solution.iterations for solution in solutions]))
    if as_batch:
        repeated = instances * -(-256 // len(instances))
        batches = [
            solvers.solve_batch(problem, repeated, solver, registry=registry, threads=1) for _ in range(2 * PASSES + 1)
        ]
        row.batch = float(np.median([batch.seconds["solve"] for batch in batches])) / len(repeated)
        row.error = max(row.error, worst_error([solution.x for solution in batches[-1]], truths))
    if solver != "newton":
        row.solver, row.training = "trained", registry.find(solver).model.manifest.report.training_seconds
    structures.resize(1 << 27)
    if row.error > TOLERANCE:
        raise RuntimeError(f"{solver} claimed a solution of {family} that is off by {row.error:.2g}.")
    return row
