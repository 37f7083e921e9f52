"""The `spectrode` command. Nothing heavy is imported until the arguments have been read."""

import argparse
import atexit
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from .arguments import parse
from .terminal import progress, say


def _run(options: argparse.Namespace) -> None:
    from .._kernels.jit import on_compile
    from .wording import in_flags

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        say(f"warning: {in_flags(message, options)}")

    command = importlib.import_module(f".commands.{options.command}", __name__)
    notice = "compiling, which takes some seconds; later runs use a cache where one can be kept"
    with warnings.catch_warnings(), on_compile(lambda: say(notice)):
        warnings.showwarning = show_warning
        command.run(options)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = parse(argv)
    if argv is None:
        # This is a process of its own, not a call from Python. Collecting garbage among Numba's
        # objects, as it loads and at exit, frees nothing and takes a fifth of a second.
        gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # for labels that the terminal lacks
    try:
        if getattr(sys.stdout, "closed", True):  # it is None if the shell closed it
            raise ValueError("standard output is closed: to discard it, send it to /dev/null")
        with progress():
            _run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`; Python's own flush at exit must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # the shell's status for a signal: 128 + SIGPIPE
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 1
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        say(f"error: {str(error) or 'out of memory'}")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return 130  # 128 + SIGINT
    return 0
