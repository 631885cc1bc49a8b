"""The operator's page and its files. They hold nothing of the site, so they need no token."""

import hashlib
from functools import cache
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

router = APIRouter(include_in_schema=False)
FOLDER = Path(__file__).parents[1] / "web"
INDEX = "index.html"
# Not by `mimetypes`, whose answer depends on the host: a browser refuses a module of the wrong type.
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# With no trusted type allowed, the browser itself refuses to turn a string into markup.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
)


@router.get("/")
def index(request: Request) -> Response:
    return _reply(INDEX, request)


@router.get("/static/{name}")
def static(name: str, request: Request) -> Response:
    if name == INDEX or name not in _files():
        raise HTTPException(404, "The page has no such file")
    return _reply(name, request)


@cache
def _files() -> dict[str, bytes]:
    files = {path.name: path.read_bytes() for path in sorted(FOLDER.iterdir()) if path.suffix in TYPES}
    # Without these, each level of imports would cost a round trip.
    links = "".join(f'<link rel="modulepreload" href="static/{name}">' for name in files if name.endswith(".js"))
    return files | {INDEX: files[INDEX].replace(b"</head>", f"{links}</head>".encode())}


def _reply(name: str, request: Request) -> Response:
    """A browser asks again at each visit, so that it never mixes the files of two versions."""
    body = _files()[name]
    tag = f'W/"{hashlib.sha256(body).hexdigest()[:16]}"'  # weak, since it may be sent compressed
    headers = {"ETag": tag, "Cache-Control": "no-cache", "Content-Security-Policy": POLICY}
    if tag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(body, media_type=TYPES[Path(name).suffix], headers=headers)
