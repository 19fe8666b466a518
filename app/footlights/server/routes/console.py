"""The console's static files. They name each other by relative URLs, so they work under any prefix."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from footlights.errors import not_found

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parents[2] / "console"
# Not left to `mimetypes`, which on Windows may call a script plain text.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_ASSETS = {path.name: path for path in _FOLDER.iterdir() if path.suffix in _TYPES.keys() - {".html"}}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "connect-src 'self'",
    "img-src 'self' blob:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


@router.get("/")
async def page() -> FileResponse:
    return _file(_FOLDER / "index.html")


@router.get("/console/{name}")
async def asset(name: str) -> FileResponse:
    if name not in _ASSETS:
        raise not_found("file", name)
    return _file(_ASSETS[name])


def _file(path: Path) -> FileResponse:
    return FileResponse(path, media_type=_TYPES[path.suffix], headers=_HEADERS)
