"""Keeps one worker process alive beside the serving process."""

import logging
import os
import subprocess
import sys
import threading
import time

from app.settings import Settings

log = logging.getLogger(__name__)

_LONGEST_PAUSE = 30.0
_STOP_SECONDS = 5.0


class Supervisor:
    def __init__(self, settings: Settings) -> None:
        self._environment = os.environ | settings.to_environment()
        self._environment.pop("SURESTEP_API_KEYS", None)
        # -P keeps a folder called `app` in the working directory from being taken for this package.
        self._command = [sys.executable, "-P", "-m", "app.cli", "worker", "--supervised"]
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="supervisor", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _watch(self) -> None:
        pause = 0.5
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                outcome: object = self._run_one()
            except OSError as error:
                outcome = error
            # Ctrl-C reaches the worker too, so give the serving process a moment to say that it is stopping.
            if self._stopping.wait(0.5):
                return
            pause = 0.5 if time.monotonic() - began > _LONGEST_PAUSE else min(2 * pause, _LONGEST_PAUSE)
            log.error("The worker ended, and will be restarted.", extra={"data": {"outcome": str(outcome)}})
            self._stopping.wait(pause - 0.5)

    def _run_one(self) -> int:
        process = subprocess.Popen(self._command, stdin=subprocess.PIPE, env=self._environment)
        while process.poll() is None and not self._stopping.wait(0.2):
            pass
        process.terminate()
        try:
            process.communicate(timeout=_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
        return process.wait()
