"""Progress on `sys.stderr`: a bar in a terminal or a notebook, and plain lines in a log."""

import shutil
import sys
import time
from datetime import timedelta
from typing import NamedTuple

BAR_WIDTH = 20
# In a log, progress is a line this often.
LINE_SECONDS = 10


class Progress(NamedTuple):
    """How far a build has come: its stage, an estimate from 0 to 1, and one of the time left."""

    stage: str
    fraction: float
    seconds_left: float | None


def is_watched() -> bool:
    """A notebook's stream is no terminal, but it too redraws a line after a carriage return."""
    ipython = sys.modules.get("IPython")
    is_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return is_notebook or getattr(sys.stderr, "isatty", bool)()


def clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))


class Display:
    """Shows one build."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet or sys.stderr is None
        self.has_bar = not self.quiet and is_watched()
        self.started = self.last_line = time.monotonic()
        self.drawn = 0

    def show(self, progress: Progress) -> None:
        now = time.monotonic()
        text = f"{progress.fraction:4.0%} {clock(now - self.started)} {progress.stage}"
        if progress.seconds_left is not None:
            text += f", {clock(progress.seconds_left)} left"
        if self.has_bar:
            bar = "#" * round(progress.fraction * BAR_WIDTH)
            self.draw(f"[{bar:{BAR_WIDTH}}] {text}"[: shutil.get_terminal_size().columns - 1])
        elif not self.quiet and now - self.last_line >= LINE_SECONDS:
            self.last_line = now
            print(text, file=sys.stderr, flush=True)

    def tell(self, line: str) -> None:
        """Only someone who watches gets notices."""
        if self.has_bar:
            self.clear()
            print(line, file=sys.stderr, flush=True)

    def draw(self, text: str, end: str = "") -> None:
        print("\r" + text.ljust(self.drawn), end=end, file=sys.stderr, flush=True)
        self.drawn = len(text)

    def clear(self) -> None:
        if self.drawn:
            self.draw("", end="\r")

    def keep(self) -> None:
        """Leaves the bar on the screen."""
        if self.drawn:
            print(file=sys.stderr, flush=True)
