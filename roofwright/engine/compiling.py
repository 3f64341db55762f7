"""Telling the user why the first run is slow."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager

from numba.core import event


class _Notice(event.Listener):
    given = False

    def on_start(self, _: event.Event) -> None:
        if not self.given:
            print("Compiling the geometry for this machine. It takes a minute or two, once.", file=sys.stderr)
        self.given = True

    def on_end(self, _: event.Event) -> None:
        pass


def compile_notice() -> AbstractContextManager[None]:
    """Within this context, the first kernel that is not in the cache prints one line."""
    return event.install_listener("numba:compile", _Notice())
