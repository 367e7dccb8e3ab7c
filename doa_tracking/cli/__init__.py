"""The doa-tracking command. A verb is a module here with `add_arguments(parser)` and `run(args)`.

Only the chosen verb is imported, and nothing imports NumPy before `main` has set its threads.
"""

from __future__ import annotations

import argparse
import gc
import importlib
import keyword
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from doa_tracking import __version__
from doa_tracking.errors import UserError, suggest

VERBS = {
    "demo": "track two talkers in a simulated room; downloads nothing",
    "track": "track the sources in audio files or a bag, and write tracks.csv",
    "doa": "estimate each array's directions, and write doa.csv",
    "run": "run the live ROS 2 nodes together",
    "plugins": "list the estimators, trackers and array presets",
    "devices": "list the sound cards",
    "import": "make a rig from an ODAS configuration or an Acoular geometry",
    "simulate": "make audio, a rig and the truth from a scene file",
    "evaluate": "score tracks against the truth",
    "check": "find faults in a rig from its sound",
    "calibrate": "estimate the arrays' poses from someone who walks and talks",
    "extract": "write one audio file per track",
    "render": "render the scene for a listener anywhere in the room",
}
_OBJECTS_PER_COLLECTION = 50_000
_THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 2 for a mistake that the user can mend, 130 after Ctrl-C."""
    for name in _THREAD_COUNTS:  # our matrices are small, so more threads only burn CPU
        os.environ.setdefault(name, "1")
    try:
        with _warnings_on_stderr(), _clean_up_when_terminated():
            return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (UserError, OSError) as error:
        print(f"doa-tracking: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def _dispatch(argv: list[str]) -> int:
    if argv == ["--version"]:
        print(f"doa-tracking {__version__}")
        return 0
    if not argv or argv[0] in ("-h", "--help", "help"):
        print(_overview(), file=sys.stdout if argv else sys.stderr)
        return 0 if argv else 2
    name = argv[0]
    if name not in VERBS:
        raise UserError(f"unknown command '{name}'. {suggest(name, VERBS)}")
    verb = importlib.import_module(f"{__name__}.{name}{'_' * keyword.iskeyword(name)}")
    parser = argparse.ArgumentParser(
        prog=f"doa-tracking {name}",
        description=verb.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # or every prefix of a flag would be public too
    )
    verb.add_arguments(parser)
    with _seldom_collecting():
        return verb.run(parser.parse_args(argv[1:]))


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Long blocks keep thousands of frames alive, which the collector would keep looking through."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _overview() -> str:
    verbs = "\n".join(f"  {name:<11}{summary}" for name, summary in VERBS.items())
    return (
        "usage: doa-tracking COMMAND [options] | --help | --version\n\n"
        "Find where the sounds in a room are, from one or many microphone arrays.\n\n"
        f"commands:\n{verbs}\n\n"
        "`doa-tracking COMMAND --help` describes one. Start with `doa-tracking demo`."
    )


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        kind = "warning" if record.levelno >= logging.WARNING else "note"
        return f"doa-tracking: {kind}: {super().format(record)}"


@contextmanager
def _warnings_on_stderr() -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logger = logging.getLogger("doa_tracking")
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _clean_up_when_terminated() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, so that unfinished outputs are removed."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
