"""The browser console's server: one page, the board's state, notes and controls.

The page asks for the state; nothing is pushed. So a frozen browser costs nothing, and nothing
queues up for it.
"""

import ipaddress
import json
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from socketserver import TCPServer
from typing import Any, TypeAlias
from urllib.parse import urlsplit

import numpy as np

from rtdecode.lab.console.board import Board
from rtdecode.lab.console.rewinding import Rewinder
from rtdecode.lab.console.wording import words
from rtdecode.live.loop import RunLoop
from rtdecode.models.model import Model
from rtdecode.signals.positions import grid, known_positions, project_to_disc, separate_colocated
from rtdecode.support.arrays import Array
from rtdecode.support.errors import InputError, message_of

FRESH_FOR = 0.15  # seconds for which all browsers share one snapshot
FAREWELL = 0.6  # seconds in which other open pages learn of the end, once one has
LONGEST_FAREWELL = 3.0  # seconds that the first is waited for, as a hidden page asks seldom
WATCHED_FOR = 10.0  # seconds after a snapshot in which a page is taken to be open
SHUTDOWN_POLL = 0.1  # seconds between the server's checks for its end
LONGEST_NOTE = 2000  # characters
LARGEST_BODY = 16 * LONGEST_NOTE  # bytes of a request that are read
# The file and the content type that each path serves.
PAGE = {
    "/": ("index.html", "text/html"),
    "/console.css": ("console.css", "text/css"),
    "/console.js": ("console.js", "text/javascript"),
    "/charts.js": ("charts.js", "text/javascript"),
}
NO_SENSORS = {"head": False, "radius": 0, "channels": []}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
# Lengths are in units of the head's radius.
SENSOR_EXTENT = 0.9  # how far from the centre the outermost sensor lies
UNPLACED_Y = -1.03  # of the row, below the head, of channels whose position is not known
MAX_DOT_RADIUS = 0.07
# These two are times 1 / √n_channels, which goes with the distance between neighbours.
DOT_RADIUS = 0.45
COLOCATED_OFFSET = 0.55  # of each of several sensors from the point that they share

NO_KEEPER = "Notes need --record or --jsonl"
NoteTaker: TypeAlias = Callable[[str], object]


def web_address(web: int | str) -> tuple[str, int]:
    """Return the host and port in "8080" or "HOST:8080"."""
    host, _, port = str(web).rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f'The console needs a port such as 8080, or HOST:PORT, not "{web}".')
    return host or "127.0.0.1", int(port)


@contextmanager
def serving(
    web: int | str, model: Model | None, positions: Array | None, note: NoteTaker | None
) -> Iterator[Board]:
    """Serve the console of the board that is yielded, which the caller feeds with events.

    The page keeps how the `with` block ended, also if that was by an error.

    Parameters
    ----------
    web : int or str
        A port, or "HOST:PORT".
    model : Model or None
        Whose channels the page maps.
    positions : array, channels × 3, or None
        The channels' positions, if the source gives them.
    note : callable or None
        Called with the text of each note that the operator sends, on a thread of the server. With
        None, nothing would keep a note, so the page takes none.
    """
    board = Board()
    with closing(WebConsole(web, board, sensor_map(model, positions), note)) as console:
        board.address = console.address
        try:
            yield board
        except KeyboardInterrupt:
            board.conclude(error="It was broken off by a second Ctrl-C.")
            raise
        except Exception as error:
            board.conclude(error=message_of(error))
            raise
        board.conclude()


@contextmanager
def console_of(run: RunLoop) -> Iterator[Board | None]:
    """Serve the page of a run that is yet to start, if it wants one, and yield its board."""
    if run.outputs.web is None:
        yield None
        return
    note = run.note if run.keeps_notes else None
    with serving(run.outputs.web, *run.channel_map(), note) as board:
        run.add_consumer(board, "The console", wants_status=True)
        yield board


class WebConsole(ThreadingHTTPServer):
    """Serve `board` until closed. `note` is called with each note, on a thread of the server."""

    block_on_close = False
    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share a port

    def __init__(
        self,
        web: int | str,
        board: Board | Rewinder,
        sensors: dict[str, Any],
        note: NoteTaker | None,
    ) -> None:
        host, port = web_address(web)
        self.host_names = {"localhost", host.lower(), socket.gethostname().lower()}
        self.address = f"http://{host}:{port}/"
        self.was_visited = False
        self.note = note
        self.rewinder = board if isinstance(board, Rewinder) else None
        self.sensors = json.dumps(sensors).encode()
        self._board = board
        self._run_id = time.time()  # by which a page that reconnects detects another run
        self._is_over = False
        self._has_sent_the_end = threading.Event()
        self._lock = threading.Lock()
        self._state = b""
        self._state_made_at = -float("inf")
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            cause = error.strerror or error
            raise InputError(f"Cannot serve the console at {host}:{port}: {cause}.") from error
        threading.Thread(target=self.serve_forever, args=(SHUTDOWN_POLL,), daemon=True).start()

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's would wait for DNS, which a lab may lack

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Keep a browser that hangs up from printing over the terminal readout."""

    def state(self) -> bytes:
        """Return the board's snapshot as JSON, made anew only if it is no longer fresh."""
        with self._lock:
            if time.monotonic() > self._state_made_at + FRESH_FOR:
                snapshot = self._board.snapshot()
                state = {
                    **vars(snapshot),
                    "words": words(snapshot),
                    "run": self._run_id,
                    "over": self._is_over,
                    "why_no_notes": None if self.note else NO_KEEPER,
                    "controls": self.rewinder and self.rewinder.controls(),
                }
                self._state = json.dumps(state, default=vars).encode()
                self._state_made_at = time.monotonic()
                if state["over"]:
                    self._has_sent_the_end.set()
            return self._state

    def control(self, action: str, value: str) -> None:
        """Move the console of a stored run, and show that at once."""
        assert self.rewinder is not None
        with self._lock:
            self.rewinder.control(action, value)
            self._state_made_at = min(self._state_made_at, time.monotonic() - FRESH_FOR)

    def close(self) -> None:
        """Stop serving, after open pages have had a moment to fetch the final state."""
        self._is_over = True
        is_watched = time.monotonic() < self._state_made_at + WATCHED_FOR
        if is_watched and self._has_sent_the_end.wait(LONGEST_FAREWELL):
            time.sleep(FAREWELL)
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: WebConsole
    timeout = 10  # seconds

    def do_GET(self) -> None:
        path = urlsplit(self.path).path
        self.server.was_visited = True
        if not self._is_ours(is_public=path == "/"):
            self._refuse(HTTPStatus.FORBIDDEN, "Only the console's own page may ask this.")
        elif path in PAGE:
            name, kind = PAGE[path]
            self._send((files(__package__) / "page" / name).read_bytes(), kind)
        elif path == "/state":
            self._send(self.server.state())
        elif path == "/sensors":
            self._send(self.server.sensors)
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        body = self._read_body()
        text = body.get("text", "")
        # Another origin cannot send JSON without asking leave first, which is never given.
        if not self._is_ours() or self.headers.get_content_type() != "application/json":
            self._refuse(HTTPStatus.FORBIDDEN, "Only the console's own page may post, as JSON.")
        elif self.path == "/control" and self.server.rewinder is not None:
            self._control(body.get("action", ""), body.get("value", ""))
        elif self.path != "/note":
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")
        elif self.server.note is None:
            self._refuse(HTTPStatus.CONFLICT, NO_KEEPER)
        elif not 0 < len(text) <= LONGEST_NOTE:
            self._refuse(HTTPStatus.BAD_REQUEST, f"A note has 1 to {LONGEST_NOTE} characters.")
        else:
            self.server.note(text)
            self._send(b"{}")

    def log_message(self, format: str, *args: Any) -> None:
        """Leave the terminal to the readout."""

    def _control(self, action: str, value: str) -> None:
        try:
            self.server.control(action, value)
        except InputError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        else:
            self._send(self.server.state())

    def _read_body(self) -> dict[str, str]:
        """Return a body of texts, such as {"text": "a note"}, or nothing for any other body."""
        with suppress(ValueError, TypeError, AttributeError, RecursionError):
            declared_size = max(int(self.headers["Content-Length"]), 0)
            body = self.rfile.read(min(declared_size, LARGEST_BODY))
            return {key: text.strip() for key, text in json.loads(body).items()}
        return {}

    def _is_ours(self, is_public: bool = False) -> bool:
        """Return whether a request is from our page: a guard against CSRF and DNS rebinding.

        A foreign host name for our address is always refused. With `is_public`, the request may
        come from any page, as by a link.
        """
        host = self.headers.get("Host", "")
        if not self._is_our_host(host):
            return False
        if is_public:
            return True
        our_origin = f"http://{host}"
        origin = self.headers.get("Origin", our_origin)
        site = self.headers.get("Sec-Fetch-Site", "none")
        return origin == our_origin and site in ("none", "same-origin")

    def _is_our_host(self, host: str) -> bool:
        """Return whether a Host header has one of our own names, or a bare IP address."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if name not in self.server.host_names:
                ipaddress.ip_address(name)  # which raises for anything else
        except ValueError:
            return False
        return True

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(reason.encode(), "text/plain", status)

    def _send(
        self, body: bytes, kind: str = "application/json", status: HTTPStatus = HTTPStatus.OK
    ) -> None:
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (HEADERS | own).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


def sensor_map(model: Model | None, positions: Array | None) -> dict[str, Any]:
    """Place the channels by the stream's `positions`, the model's, their names, or in a grid.

    `positions` is channels × 3. The result goes to the page as JSON: whether to draw a "head", the
    "radius" of a dot, and the "channels", each with its name, x, y and whether the model uses it.
    """
    if model is None:
        return NO_SENSORS
    if positions is None or not np.isfinite(positions).any():
        trained = model.record.sensor_response
        positions = None if trained is None else trained.positions
    known = known_positions(positions, model.ch_names)
    spacing = model.n_channels**-0.5
    points = grid(model.n_channels) if known is None else _on_the_head(known, spacing)
    return {
        "head": known is not None,
        "radius": min(DOT_RADIUS * spacing, MAX_DOT_RADIUS),
        "channels": [
            {"name": model.channel_name(index), "x": x, "y": y, "used": bool(model.used[index])}
            for index, (x, y) in enumerate(points.round(3).tolist())
        ],
    }


def _on_the_head(positions: Array, spacing: float) -> Array:
    """Return channels × 2, from channels × 3 with NaN where a position is not known."""
    points = SENSOR_EXTENT * project_to_disc(positions)
    unplaced = np.flatnonzero(np.isnan(points[:, 0]))
    points[unplaced, 0] = np.linspace(-1, 1, len(unplaced))
    points[unplaced, 1] = UNPLACED_Y
    return separate_colocated(points, COLOCATED_OFFSET * spacing)
