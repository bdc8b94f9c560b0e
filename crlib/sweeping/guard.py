"""Runs a kernel, and ends it with all that it started when the sweep lets go or is killed.

    python guard.py PARENT_PID FOLDER COMMAND...

It must lead its own process group. It imports nothing from crlib, so that it starts at once.
"""

import os
import shutil
import signal
import subprocess
import sys
import time

POLL_SECONDS = 0.1


def main(parent: str, folder: str, *command: str) -> None:
    asked = []
    signal.signal(signal.SIGTERM, lambda *_: asked.append(True))
    kernel = subprocess.Popen(command)
    while not asked and kernel.poll() is None and os.getppid() == int(parent):
        time.sleep(POLL_SECONDS)
    # Asking first gives joblib's helper a moment to release its semaphores.
    os.killpg(0, signal.SIGTERM)
    time.sleep(POLL_SECONDS)
    if os.getppid() != int(parent):
        shutil.rmtree(folder, ignore_errors=True)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    main(*sys.argv[1:])
