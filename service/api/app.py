"""The application: its routes, its health checks and its errors."""

from importlib.metadata import version

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from sqlalchemy.exc import SQLAlchemyError

from service.api import forecasts, reads, writes
from service.api.access import Running, may_read
from service.api.metrics import ServiceCollector
from service.api.schemas import Health, Problem
from service.runtime import Service

health = APIRouter()


@health.get("/", include_in_schema=False)
async def index() -> RedirectResponse:
    return RedirectResponse("docs")


@health.get("/healthz", responses={503: {"model": Health}})
async def healthz(service: Running, response: Response) -> Health:
    """Whether the control loop is alive."""
    return _verdict(service.control.alive, response)


@health.get("/readyz", dependencies=[Depends(may_read)], responses={503: {"model": Health}})
async def readyz(service: Running, response: Response) -> Health:
    """Whether a fresh plan is in force."""
    return _verdict(service.control.alive and service.plans.in_force() is not None, response)


@health.get("/metrics", dependencies=[Depends(may_read)], response_class=Response)
async def metrics(service: Running) -> Response:
    return Response(generate_latest(ServiceCollector(service)), media_type=CONTENT_TYPE_PLAIN_0_0_4)


def _verdict(ok: bool, response: Response) -> Health:
    response.status_code = 200 if ok else 503
    return Health(ok=ok)


def create_app(service: Service, loopback_only: bool) -> FastAPI:
    problems = {code: {"model": Problem} for code in (401, 422)}
    app: FastAPI = FastAPIOffline(title="gridhelm", version=version("gridhelm"), redoc_url=None, responses=problems)
    app.state.service, app.state.loopback_only = service, loopback_only
    for router in (health, reads.router, writes.router, forecasts.router):
        app.include_router(router)

    @app.exception_handler(RequestValidationError)
    async def explain(_: Request, error: RequestValidationError) -> JSONResponse:
        # The default reply echoes the input, and fails when that is NaN.
        causes = (f"{'.'.join(map(str, item['loc'][1:] or item['loc']))}: {item['msg']}" for item in error.errors())
        return JSONResponse({"detail": "; ".join(causes).encode(errors="replace").decode()}, 422)

    @app.exception_handler(SQLAlchemyError)
    async def store_failed(_: Request, error: SQLAlchemyError) -> JSONResponse:
        return JSONResponse({"detail": "The store cannot be read"}, 503)

    return app
