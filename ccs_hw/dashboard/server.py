"""The read-only web server. The page asks for each frame, so nothing queues for a slow browser."""

import errno
import ipaddress
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import msgspec
import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from ccs_drivers.errors import InputError, Warn
from ccs_hw.dashboard import DEFAULT_PORT, lists, saved, waterfall
from ccs_hw.dashboard.frame import FrameQuery, frame
from ccs_hw.dashboard.sources import PageSource
from ccs_hw.events.sockets import is_loopback

_PAGE_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_SHUTDOWN_S = 5
_HEADERS = [
    ("Content-Security-Policy", "default-src 'self'; base-uri 'none'; frame-ancestors 'none'"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
    ("Cache-Control", "no-store"),
]


def serve(
    sources: list[PageSource],
    host: str,
    port: int | None,
    *,
    warn: Warn,
    ready: Callable[[str], None],
) -> None:
    """Serves until interrupted. `ready` receives the page's address once it can be opened."""
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        if not is_loopback(address):
            warn(f"anyone who can reach {host} port {port} can see the page; it has no password")
        config = uvicorn.Config(
            _guard(_app(sources), host),
            log_level="error",
            lifespan="off",
            ws="none",
            headers=_HEADERS,
            server_header=False,
            proxy_headers=False,
            limit_concurrency=200,
            timeout_graceful_shutdown=1,
        )
        stop = threading.Event()
        workers = [threading.Thread(target=s.work, args=(stop,), daemon=True) for s in sources]
        for worker in workers:
            worker.start()
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        try:
            ready(f"http://[{shown}]:{port}/" if ":" in shown else f"http://{shown}:{port}/")
            uvicorn.Server(config).run([listener])
        finally:
            stop.set()
            for worker in workers:  # Let them store their last rows.
                worker.join(_SHUTDOWN_S)


def open_browser(url: str) -> None:
    """Opens the page if there is a display. Otherwise a text browser would seize the terminal."""
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if (has_display or sys.platform in ("darwin", "win32")) and sys.stderr.isatty():
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    wanted = DEFAULT_PORT if port is None else port
    try:
        return socket.create_server((host, wanted), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        in_use = getattr(error, "errno", None) == errno.EADDRINUSE
        if in_use and port is None:
            return _listen(host, 0)
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        remedy = "choose another --port" if in_use else "check --host and --port"
        raise InputError(f"cannot serve on {host} port {wanted}: {cause}; {remedy}") from error


def _app(sources: list[PageSource]) -> Starlette:
    folder = Path(__file__).with_name("page")
    files = {path.name: path for path in folder.iterdir() if path.suffix in _PAGE_TYPES}

    def route(path: str, kind: type[Any], answer: Callable[[list[PageSource], Any], Any]) -> Route:
        def get(request: Request) -> Response:
            try:
                query = msgspec.convert(dict(request.query_params), kind, strict=False)
            except msgspec.ValidationError as error:
                return PlainTextResponse(str(error), 400)
            if isinstance(body := answer(sources, query), bytes):
                saved_as = {"Content-Disposition": f'attachment; filename="{query.kind}.csv"'}
                return Response(body, headers=saved_as, media_type="text/csv")
            return Response(msgspec.json.encode(body), media_type="application/json")

        return Route(path, get)

    def get_file(request: Request) -> Response:
        if not (path := files.get(request.path_params["name"] or "index.html")):
            return PlainTextResponse("Not found", 404)
        return Response(path.read_bytes(), media_type=_PAGE_TYPES[path.suffix])

    def get_saved(request: Request) -> Response:
        if not (path := saved.find(sources[0].history, **request.path_params)):
            return PlainTextResponse("That file has been removed or changed", 404)
        return FileResponse(path, media_type=saved.MEDIA_TYPES[path.suffix], filename=path.name)

    return Starlette(
        routes=[
            route("/frame", FrameQuery, frame),
            route("/waterfall", waterfall.WaterfallQuery, waterfall.rows),
            route("/list", lists.ListQuery, lists.page),
            route("/list.csv", lists.ListQuery, lists.as_csv),
            Route("/saved/{row:int}/{n:int}/{digest}", get_saved),
            Route("/{name:path}", get_file),
        ]
    )


def _guard(app: ASGIApp, host: str) -> ASGIApp:
    """Refuses cross-origin requests, and foreign host names (DNS rebinding)."""
    names = {"localhost", host.lower()}
    if not is_loopback(host):
        names.add(socket.gethostname().lower())

    def is_allowed(authority: str) -> bool:
        try:
            name = urlsplit(f"//{authority}").hostname or ""
            # Beyond loopback any IP address is accepted, since only a name can be rebound.
            return name in names or ipaddress.ip_address(name).is_loopback or not is_loopback(host)
        except ValueError:
            return False

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        authority = headers.get("host", "")
        is_same_origin = headers.get("origin") in (None, f"http://{authority}")
        refusal = PlainTextResponse("Foreign Host or Origin; use the address printed at start", 403)
        await (app if is_same_origin and is_allowed(authority) else refusal)(scope, receive, send)

    return guarded
