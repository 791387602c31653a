"""The engine behind a connection: one call at a time, with its progress and warnings."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from types import FrameType
from typing import Any

from ._frames import Borrowed, borrow, is_frame
from ._native import Array, Engine, Rows, Statement
from ._progress import Progress, Setting
from .errors import ClosedError, QueryError, QueryWarning, in_python_terms

Parameters = list[tuple[str, Array]]
Tick = Callable[[], object]

_NO_TABLE = re.compile(r'(?:\w+: )?(?:no table named|there is no table or view) "?(\w+)(?![\w.])')
_sessions: weakref.WeakSet[Session] = weakref.WeakSet()


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and its `stacklevel` for the function that asks."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in (__package__, "contextlib"):
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str) -> None:
    warnings.warn(in_python_terms(message), QueryWarning, stacklevel=caller()[1])


class Session:
    def __init__(self, threads: int | None, memory_limit: str | None, progress: Setting) -> None:
        self.engine: Engine | None = Engine(threads, memory_limit)
        self.progress = progress
        self.lock = threading.RLock()
        self.tick: Tick | None = None
        _sessions.add(self)

    def open_engine(self) -> Engine:
        engine = self.engine
        if engine is None:
            raise ClosedError("the connection is closed; open another with ctrsql.connect()")
        return engine

    @contextlib.contextmanager
    def call(self) -> Iterator[tuple[Engine, Tick]]:
        """Calls may be nested, and then share a progress line."""
        # This fails in a forked child, where the lock could be held for ever.
        self.open_engine().progress(0)
        with self.lock:
            engine = self.open_engine()
            if self.tick is not None:
                yield engine, self.tick
                return
            progress = Progress(engine, self.progress)
            self.tick = progress.tick
            try:
                yield engine, progress.tick
            finally:
                self.tick = None
                progress.finish()
                for message in engine.take_warnings():
                    warn(message)

    def prepare(
        self, statement: Statement, parameters: Parameters, variables: Mapping[str, Any], found: dict[str, Borrowed]
    ) -> tuple[Rows | None, list[str]]:
        """A table that is missing is looked for in `found`, and then in `variables`, from which it is added to `found`.

        The statement has done nothing by then, so it is tried again.
        """
        lent: dict[str, str] = {}
        with self.call() as (engine, tick):
            try:
                while True:
                    try:
                        return engine.prepare(statement, parameters, tick)
                    except QueryError as error:
                        missing = _NO_TABLE.match(str(error))
                        name = missing and missing[1]
                        frame = _frame_named(name, variables) if name and name not in found else None
                        if not name or name in lent or (frame is None and name not in found):
                            raise
                    if frame is not None:
                        found[name] = borrow(frame)
                    lent[name] = engine.register(name, found[name].table, True, tick)
            finally:
                for name in lent.values():
                    engine.forget(name)


def _frame_named(name: str, variables: Mapping[str, Any]) -> Any:
    """The variable of exactly that name, or else the only frame that has it in another letter case."""
    if name in variables:
        return variables[name] if is_frame(variables[name]) else None
    matches = [value for key, value in variables.items() if key.lower() == name.lower() and is_frame(value)]
    return matches[0] if len(matches) == 1 else None


def _stop_idle_threads() -> None:
    """A thread that sleeps through a fork can leave the child a pointer to its stack."""
    for session in list(_sessions):
        if session.engine is not None:
            session.engine.stop_idle_threads()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_idle_threads)
