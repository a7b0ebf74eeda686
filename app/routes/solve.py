"""Solving: one problem, a stream of its steps, a batch, or a closed loop."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response
from solvers.driver import Run, solve_if_quick
from starlette.requests import ClientDisconnect

import solvers
from app import answers
from app.answers import Answer
from app.calls import SIMULATION_FIELDS, Call
from app.capacity import Result, Work
from app.db import tables
from app.db.runs import NewRun
from app.encoding import dumps
from app.errors import ServiceError
from app.schemas import examples, requests, results
from app.schemas.openapi import documented, events
from app.service import Service
from app.web.bodies import SMALL, decode_object, read_body
from app.web.events import Encode, EventStream, client_left
from app.web.gate import service_of
from app.web.responses import Json

router = APIRouter(tags=["Solve"])

# The library stops itself at the time limit. This much later, the service stops waiting for it.
_GRACE_SECONDS, _GRACE_SHARE = 1.0, 0.1


class _OverdueError(ServiceError):
    def __init__(self) -> None:
        message = "The time limit passed during set-up, or inside one long step. Raise it."
        super().__init__(422, ("body", "options", "time_limit"), message, "time_limit")


async def _read_call(request: Request, work: Work, extras: tuple[str, ...] = ()) -> Call:
    service, body = service_of(request), await read_body(request, work)
    if len(body) > SMALL:
        return await work.run(lambda: service.calls.read(decode_object(body, service.settings), extras))
    document = decode_object(body, service.settings)
    if service.calls.is_quick(document):
        return service.calls.read(document, extras)
    return await work.run(service.calls.read, document, extras)


async def _attend(request: Request, work: Work, call: Call, function: Callable[[], Result]) -> Result:
    """Runs the library in a thread, for as long as the client waits and the time limit allows."""
    running, left = work.run(function), asyncio.ensure_future(client_left(request.receive))
    patience = call.options.time_limit * (1 + _GRACE_SHARE) + _GRACE_SECONDS
    try:
        done, _ = await asyncio.wait((running, left), timeout=patience, return_when=asyncio.FIRST_COMPLETED)
    finally:
        running.cancel()
        left.cancel()
    if running in done:
        return running.result()
    raise ClientDisconnect if done else _OverdueError


def _solution_answer(service: Service, solution: solvers.Solution, run: NewRun | None) -> Answer:
    service.metrics.count_solve(solution.status)
    return answers.solution_answer(solution.to_dict(), solution.history, run)


@router.post(
    "/v1/solve",
    summary="Solve one problem",
    **documented(results.Solution, (404,), requests.SolveRequest, examples.SOLVE),
)
async def solve(request: Request) -> Response:
    """Returns the answer with a proved bound on its error. An infeasible or unbounded problem is a result, not an
    error. Closing the connection stops the solve."""
    service = service_of(request)
    with Work(service.computing) as work:
        call, registry = await _read_call(request, work), service.registry
        solution = solve_if_quick(*call.arguments, registry=registry)
        if solution is not None:
            answer = _solution_answer(service, solution, answers.start_run("solve", call))
            return Json(await service.recorder.deliver(answer))
        began, run = time.perf_counter(), await work.run(answers.start_run, "solve", call)
        try:
            solving = partial(solvers.solve, *call.arguments, registry=registry, cancel=work.cancel)
            solution = await _attend(request, work, call, solving)
        except _OverdueError:
            service.metrics.count_solve("time_limit")
            answer = answers.solution_answer(answers.overdue_solution(call, time.perf_counter() - began), list, run)
        else:
            answer = await work.run(_solution_answer, service, solution, run)
        return Json(await service.recorder.deliver(answer))


@router.post(
    "/v1/solve/stream",
    summary="Solve one problem, and watch each step",
    **documented(events(results.SolveEvent), (404,), requests.SolveRequest, examples.SOLVE),
)
async def solve_stream(request: Request) -> Response:
    """Sends `start`, then `step` events while the solve runs, then `result` (or `error`). They are server-sent
    events, or JSON lines with `Accept: application/jsonl`. A bad request is refused before the stream opens. The solve
    waits for a slow reader, and stops when the reader leaves."""
    service = service_of(request)
    with ExitStack() as cleanup:
        work = cleanup.enter_context(Work(service.computing))
        call = await _read_call(request, work)
        setting_up = partial(solvers.stream, *call.arguments, registry=service.registry, cancel=work.cancel)
        steps, run = await _attend(request, work, call, lambda: (setting_up(), answers.start_run("solve", call)))
        return EventStream(request, partial(_solve_events, service, work, steps, run), cleanup)


async def _solve_events(
    service: Service, work: Work, steps: Run, run: NewRun | None, encode: Encode
) -> AsyncGenerator[bytes, None]:
    def advance() -> tuple[bytes, Answer | None]:
        chunk = b"".join([encode("step", dumps(step)) for step in steps.advance()])
        return chunk, steps.solution and _solution_answer(service, steps.solution, run)

    answer, ending = None, "cancelled"
    try:
        if run:
            answers.name_solver(run, steps.solver)
        run_id = run.id if run and await service.recorder.open(run) else None
        yield encode("start", dumps({"solver": steps.solver, "guarantee": steps.guarantee, "run_id": run_id}))
        while answer is None:
            chunk, answer = await work.run(advance)
            yield chunk
        yield encode("result", await service.recorder.deliver(answer))
    except Exception:
        ending = "failed"
        raise
    finally:
        if run and run.id in service.recorder.open_ids:
            if answer is None:
                run.values.update(status=ending, updated=tables.now())
            await service.recorder.close(run)


async def _answer_with(
    request: Request,
    kind: str,
    fields: tuple[str, ...],
    compute: Callable[..., Any],
    answer_for: Callable[[Service, Any, NewRun | None], Answer],
) -> Response:
    service = service_of(request)
    with Work(service.computing) as work:
        call = await _read_call(request, work, fields)
        run = await work.run(answers.start_run, kind, call)
        computing = partial(compute, call.problem, registry=service.registry, cancel=work.cancel, **call.keywords)
        answer = await work.run(answer_for, service, await _attend(request, work, call, computing), run)
        return Json(await service.recorder.deliver(answer))


def _batch_answer(service: Service, batch: Any, run: NewRun | None) -> Answer:
    service.metrics.count_solves(batch.statuses)
    return answers.batch_answer(batch.to_dict(), run)


def _simulation_answer(service: Service, outcome: dict[str, Any], run: NewRun | None) -> Answer:
    service.metrics.count_solves(outcome["statuses"])
    return answers.simulation_answer(outcome, run)


@router.post(
    "/v1/solve/batch",
    summary="Solve many variations of one problem",
    **documented(results.Batch, (404,), requests.BatchRequest, examples.BATCH),
)
async def solve_batch(request: Request) -> Response:
    """The instances share one set-up and all cores. A bad instance fails alone, and `time_limit` covers the whole
    batch. It is recorded as one run."""
    return await _answer_with(request, "batch", ("instances",), solvers.solve_batch, _batch_answer)


@router.post(
    "/v1/mpc/simulate",
    summary="Run a controller in closed loop",
    **documented(results.Simulation, (404,), requests.SimulationRequest, examples.SIMULATE),
)
async def simulate(request: Request) -> Response:
    """At each time it solves the `mpc` problem with at most `options.max_iterations` steps, applies the first input,
    and moves the plant."""
    return await _answer_with(request, "simulation", SIMULATION_FIELDS, solvers.simulate, _simulation_answer)
