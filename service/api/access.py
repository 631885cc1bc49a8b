"""Who is asking, and of which service."""

from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from service.runtime import Service
from service.store.tokens import token_name

_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Running = Annotated[Service, Depends(_service)]


def _writer(service: Running, bearer: _Bearer) -> str:
    name = token_name(service.database, bearer.credentials) if bearer else None
    if name is None:
        cause = "The token is not known" if bearer else "This needs a bearer token"
        raise HTTPException(401, f"{cause}. `gridhelm token create` makes one", {"WWW-Authenticate": "Bearer"})
    return name


Writer = Annotated[str, Depends(_writer)]


def may_read(request: Request, service: Running, bearer: _Bearer) -> None:
    if not request.app.state.loopback_only:
        _writer(service, bearer)
