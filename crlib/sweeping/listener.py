"""Starts a kernel that logs each file which its notebook opens, modules included.

python listener.py LOG KERNEL_ARGUMENTS...
"""

import os
import sys
from typing import Any


def main(log: str, *arguments: str) -> None:
    del sys.path[: not sys.flags.safe_path]  # this folder, whose modules would hide the user's
    from ipykernel.kernelapp import IPKernelApp

    descriptor = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)

    def listen(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(details[0], int):
            use = b"w" if details[2] & (os.O_WRONLY | os.O_TRUNC) else b"r"
            os.write(descriptor, use + os.fsencode(os.path.abspath(details[0])) + b"\0")

    app = IPKernelApp.instance()
    app.initialize(list(arguments))
    sys.addaudithook(listen)
    app.start()


if __name__ == "__main__":
    main(*sys.argv[1:])
