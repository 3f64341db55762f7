"""Look at a city in 3D, in the browser."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from roofwright.cli import DONE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("city", type=Path, metavar="CITY", help="the city's folder")
    compared = "colour it by what changed since an older city, or as a .parquet file from `roofwright compare` says"
    parser.add_argument("--compare", type=Path, metavar="OLD_CITY", help=compared)
    parser.add_argument("--port", type=int, help="on 127.0.0.1 (default: the same each time, if it is free)")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def run(arguments: argparse.Namespace) -> int:
    import webbrowser

    from roofwright.store.city import City
    from roofwright.viewer.server import Viewer

    # However it is stopped, the copy of the database is removed.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    with Viewer(City(arguments.city), arguments.port, arguments.compare) as viewer, suppress(KeyboardInterrupt):
        print(f"{arguments.city} is at {viewer.address} until you press Ctrl-C.", flush=True)
        if not arguments.no_browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=[viewer.address], daemon=True).start()
        viewer.serve_forever()
    return DONE


def _has_screen() -> bool:
    """Without one, Python would start a text browser in this terminal."""
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
