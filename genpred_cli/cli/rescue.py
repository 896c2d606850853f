"""The end of a run whose main thread does not come back from foreign code after a signal.

Python raises an exception only between bytecodes, and one factorisation can take an hour. So a waiting thread, woken
by the `watcher`, saves the checkpoint, tidies up and ends the process.
"""

import atexit
import ctypes
import os
import signal
import threading
import time
from collections.abc import Callable

from genpred_cli.abandoning import abandon, done_within
from genpred_cli.cli.signals import PAUSE, Signals
from genpred_cli.cli.watcher import Watcher
from genpred_cli.machine import ranks

# A C signal handler that puts the main thread to sleep inside the foreign call, for as many seconds as the signal's
# number, and thereby releases the GIL. It runs no bytecode. The watcher resorts to it only when a single call has kept
# the GIL from the rescue, and the process is about to end.
_PAUSE_HANDLER = ctypes.CFUNCTYPE(None, ctypes.c_int)(time.sleep)


def stand_by(watcher: Watcher, signals: Signals, last_words: Callable[[], object]) -> None:
    ctypes.CDLL(None).signal(int(PAUSE), _PAUSE_HANDLER)
    threading.Thread(target=_answer, args=(watcher, signals, last_words), name="genpred-rescue", daemon=True).start()


def _answer(watcher: Watcher, signals: Signals, last_words: Callable[[], object]) -> None:
    """Each answer shows the watcher that this thread can get the GIL."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [PAUSE])
    if (number := watcher.overdue_signal()) is None:
        return
    threading.Thread(target=_rescue, args=(number, watcher, signals, last_words), daemon=True).start()
    while watcher.overdue_signal():
        pass


def _rescue(number: int, watcher: Watcher, signals: Signals, last_words: Callable[[], object]) -> None:
    if signals.take_over(number):
        abandon()
        done_within(0.3, atexit._run_exitfuncs)  # removes temporary files
        last_words()
    if signals.received:  # The main thread may have had the last word, and still be waiting for other ranks.
        watcher.close()
        if team := ranks.team():
            team.abort(128 + signals.received)
        os._exit(128 + signals.received)
