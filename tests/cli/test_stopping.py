"""A main thread that never comes back from foreign code is shown, and stopped."""

import signal
import subprocess
import sys

import pytest

from genpred_cli.cli.watcher import Heartbeat
from genpred_cli.results.checkpoint import NAME

# Locking a locked mutex waits through any signal. A PyDLL keeps the GIL meanwhile, as LAPACK does. Like SuperLU, this
# single call first waits without the GIL, until the rescue has begun, and may then take it back.
STUCK = """
import ctypes, operator, signal, time
from genpred_cli.cli import main, rescue, watcher
from genpred_cli.progress import step
from genpred_cli.workflows.journal import Journal

libc, abandon = ctypes.CDLL(None), rescue.abandon
mutexes = [ctypes.create_string_buffer(128) for _ in range(2)]
rescue.abandon = lambda: (libc.pthread_mutex_unlock(mutexes[0]), time.sleep(0.1), abandon())

@step("Stuck")
def stick():
    list(map(libc.pthread_mutex_lock, mutexes))
    list(map(operator.call, [libc.pthread_mutex_lock, ctypes.{library}(None).pthread_mutex_lock], mutexes))

signal.signal(signal.SIGINT, signal.default_int_handler)  # even in a background job
watcher._FIRST_LINE = 0.1
Journal.iteration = lambda self, task, number, *_: number == 6 and stick()
main.main()
"""


@pytest.mark.parametrize(("library", "number"), [("PyDLL", signal.SIGTERM), ("CDLL", signal.SIGINT)])
def test_a_stuck_fit_is_shown_saved_and_stopped(genpred, examples, library, number):
    out = examples / "out"
    arguments = ("sssnp", examples / "population/params.yml", "--out", out, "--threads=1")
    arguments += ("--set", "output={report: false, reliabilities: false}")
    genpred(*arguments)
    before = {file.name: file.read_bytes() for file in out.iterdir()}
    command = [sys.executable, "-c", STUCK.format(library=library), *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        try:
            assert any(line.startswith("Stuck (") for line in run.stderr)
            run.send_signal(number)
            assert run.wait(60) == 128 + number
        finally:
            run.kill()
        assert run.stderr.read().startswith(f"Stopped by {number.name}. Earlier results are untouched.\n")
    assert {file.name for file in out.iterdir()} - {NAME} == set(before)
    assert {name: (out / name).read_bytes() for name in before} == before
    assert "Going on" in genpred(*arguments, "--resume").stderr
    assert "iteration 4:" not in (out / "run.log").read_text()
    assert (out / "breeding_values.tsv").read_bytes() == before["breeding_values.tsv"]


def shown(messages, seconds, screen=False):
    heartbeat, texts = Heartbeat(0, screen), []
    for now in range(seconds):
        if now in messages:
            heartbeat.receive(messages[now], now)
        texts.append(heartbeat.due(now))
    return "".join(texts)


def test_a_log_gets_a_line_after_two_seconds_and_then_every_ten():
    messages = {0: "step\tReading\t", 1: "spoke", 5: "step\tInbreeding\t", 9: "step\tInbreeding\t40%", 16: "spoke"}
    lines = ["Reading (3 s)", "Inbreeding (5 s)", "Inbreeding, 40% (15 s)", "Inbreeding, 40% (18 s)"]
    assert shown(messages, 20).splitlines() == lines


def test_a_screen_gets_one_line_in_place_and_nothing_outside_steps():
    on_screen = shown({0: "step\tReading\t"}, 4, screen=True)
    assert "\n" not in on_screen and on_screen.count("Reading") == on_screen.count("\x1b[2K") == 3
    assert shown({}, 30) == shown({0: "step\tReading\t", 1: "mute"}, 30) == ""
