"""Shows how far a call has come, once it has taken a while."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any

from ._native import Engine

#: In seconds. Shorter calls show nothing.
DELAY = 0.5
INTERVAL = 0.2

Setting = bool | Callable[[str], object] | None


def is_in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class Progress:
    """One call's progress line."""

    def __init__(self, engine: Engine, setting: Setting) -> None:
        self.engine = engine
        self.setting = setting
        self.started = time.monotonic()
        self.due = self.started + DELAY
        self.line = ""
        self.display: Any = None

    def tick(self) -> None:
        now = time.monotonic()
        if now >= self.due and self.setting is not False:
            self.due = now + INTERVAL
            self._show(self.engine.progress(now - self.started))

    def finish(self) -> None:
        if self.display is not None:
            self._show(self.engine.progress(time.monotonic() - self.started))
        elif self.line:
            print(f"\r{' ' * len(self.line)}\r", end="", file=sys.stderr, flush=True)

    def _show(self, line: str) -> None:
        if callable(self.setting):
            self.setting(line)
        elif self.display is not None:
            self.display.update({"text/plain": line}, raw=True)
        elif is_in_notebook():
            self.display = sys.modules["IPython"].display.display({"text/plain": line}, raw=True, display_id=True)
        elif self.setting:
            self.line = line.ljust(len(self.line))
            print(f"\r{self.line}", end="", file=sys.stderr, flush=True)
