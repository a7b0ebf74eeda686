"""Builds the application."""

from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from app import ui
from app.routes import health, jobs, problems, runs, solve, solvers
from app.schemas import openapi
from app.service import Service
from app.settings import Settings
from app.web.gate import Gate
from app.web.responses import error_response


def create_app(settings: Settings) -> FastAPI:
    """Nothing is written or started until the application's lifespan begins."""
    service = Service(settings)
    app = FastAPI(
        title="Surestep",
        version=version("surestep"),
        description=openapi.INTRODUCTION,
        openapi_tags=openapi.GROUPS,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        lifespan=lambda _: service.running(),
        exception_handlers={HTTPException: _handle_error, RequestValidationError: _handle_error},
    )
    app.state.service = service
    for group in (solve, problems, jobs, solvers, runs, health):
        app.include_router(group.router)
    ui.mount(app)
    openapi.install(app)
    app.add_middleware(Gate, service=service, shortcuts={"/v1/solve": solve.solve})
    return app


async def _handle_error(_: Request, error: Exception) -> Response:
    return error_response(error)
