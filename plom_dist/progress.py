"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from contextlib import suppress
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

_FIRST_LINE_SECONDS = 2.0
_LONGEST_SILENCE_SECONDS = 60.0


class Meter:
    """Shows how much of some work is done, and the time left at the pace so far.

    A full log, or a terminal that has gone, does not end the work.
    """

    def __init__(self, label: str, *, shown: bool) -> None:
        self.label, self._shown = label, shown
        self._began = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS
        self._first: tuple[float, float] | None = None
        self._done = 0.0
        self._round, self._counted = 1, label  # the rounds of work under one label
        self._bar: Progress | None = None
        console = Console(stderr=True)
        if shown and (console.is_terminal or console.is_jupyter):
            text = TextColumn("{task.description}", markup=False)
            left = TextColumn("{task.fields[left]}")
            columns = (text, BarColumn(), TaskProgressColumn(), left)
            self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
            self._task = self._bar.add_task(label, total=1.0, left="")
            with suppress(OSError):
                self._bar.start()

    def update(self, done: float, total: float) -> None:
        if done < self._done:
            self._first, self._round = None, self._round + 1
        if self.label != self._counted:
            self._round, self._counted = 1, self.label
        self._done = done
        if not self._shown or done <= 0:
            return
        now = time.monotonic()
        # The pace leaves out the wait for the first result: a queue, or compiling.
        self._first = since, base = self._first or (now, done)
        left = ""
        if now - since > 0.5 and done > base:
            seconds = (now - since) * max(total - done, 0) / (done - base)
            left = f"{timedelta(seconds=round(seconds))} left"
        share, elapsed = min(done / total, 1.0), now - self._began
        label = self.label + f", round {self._round}" * (self._round > 1)
        if self._bar:
            self._bar.update(self._task, description=label, completed=share, left=left)
        elif elapsed >= self._next_line * (1 if left else 2):
            self._next_line = elapsed + min(elapsed, _LONGEST_SILENCE_SECONDS)
            line = f"{label}: {share:.0%}{left and ', '}{left}"
            with suppress(OSError):
                print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar:
            with suppress(OSError):
                self._bar.stop()
