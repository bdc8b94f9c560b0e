"""The Jupyter kernel in which a cell runs."""

import logging
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

POSIX = os.name == "posix"
GUARD, LISTENER = (str(Path(__file__).with_name(x)) for x in ("guard.py", "listener.py"))
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
#: Jupyter would log each failure that the sweep reports anyway.
QUIET = logging.Logger("crlib.sweep", logging.CRITICAL)


class OwnKernel(AsyncKernelManager):
    """Runs this very Python, whatever kernels are registered on the machine."""

    def __init__(self, cores: int) -> None:
        self.cores, self.clients, self.began = cores, list[Any](), time.time()
        self.home = tempfile.TemporaryDirectory(prefix="crlib-", ignore_cleanup_errors=True)
        self.folder = Path(self.home.name).resolve()
        self.log_file = self.folder / "opened"
        super().__init__(connection_file=str(self.folder / "kernel.json"), log=QUIET)
        if POSIX and len(self.home.name) < 90:  # a socket's path is short
            self.transport, self.ip = "ipc", str(Path(self.home.name, "socket"))  # no port clashes

    def client(self, **options: Any) -> Any:
        self.clients.append(super().client(**options))
        return self.clients[-1]

    @property
    def kernel_spec(self) -> KernelSpec:
        guard = [sys.executable, "-IS", GUARD, str(os.getpid()), self.home.name]
        return KernelSpec(
            argv=guard * POSIX
            + [sys.executable, LISTENER, str(self.log_file), "-f", "{connection_file}"]
            + ["--HistoryManager.enabled=False", "--log-level=ERROR"],
            language="python",
            env=dict.fromkeys(THREAD_LIMITS, "1")
            | {
                "LOKY_MAX_CPU_COUNT": str(self.cores),
                # What the cell leaves behind goes with the kernel's folder.
                **dict.fromkeys(("TMPDIR", "JOBLIB_TEMP_FOLDER"), str(self.folder)),
                "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            },
        )

    def destroy(self) -> None:
        """Kill the kernel and whatever it started."""
        if (process := getattr(self.provisioner, "process", None)) is not None:
            process.terminate()  # the guard passes it on
            process.wait()

    def disconnect(self) -> None:
        """papermill leaves its connection open to a kernel that it does not own."""
        while self.clients:
            self.clients.pop().stop_channels()

    def close(self) -> None:
        self.destroy()
        self.disconnect()
        self.context.destroy(linger=0)
        self.home.cleanup()
