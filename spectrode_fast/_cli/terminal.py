"""Standard error: notes, and a line of progress for whatever takes long."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

_DELAY = 1.5  # seconds before progress is shown, so that a quick run shows none
_TICK = 0.25  # seconds between its updates
_LOCK = threading.Lock()
_state = {"stage": "starting", "progress_line": ""}


def _write(text: str, *, is_progress: bool = False) -> None:
    """Write over the line of progress, if there is one."""
    with _LOCK, contextlib.suppress(OSError):
        if sys.stderr is not None:
            length = len(_state["progress_line"])
            erase = f"\r{' ' * length}\r" if length else ""
            _state["progress_line"] = text if is_progress else ""
            print(erase + text, end="", file=sys.stderr, flush=True)


def say(message: object) -> None:
    """Tell the user something."""
    _write(f"spectrode: {message}\n")


def stage(name: str) -> None:
    """Name the work in hand. With "", progress is no longer shown."""
    _state["stage"] = name
    if not name:
        _write("")


@contextlib.contextmanager
def progress() -> Iterator[None]:
    """Show the stage and the time on a terminal. A thread does it, so no stage has to."""
    start = time.monotonic()
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_TICK):
            elapsed = time.monotonic() - start
            if _state["stage"] and elapsed >= _DELAY:
                _write(f"{_state['stage']}, {elapsed:.0f} s", is_progress=True)

    thread = threading.Thread(target=tick, daemon=True)
    stage("starting")
    if sys.stderr is not None and sys.stderr.isatty():
        thread.start()
    try:
        yield
    finally:
        done.set()
        if thread.is_alive():
            thread.join()
        stage("")
