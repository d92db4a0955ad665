"""What belongs to the whole process: signals, and its MPI rank."""

import os
import signal
import socket
import sys
import threading
from typing import Any

from relpauli.errors import InputError


def stop_at_once_on_signals() -> None:
    """Exit without waiting for a long library call. Checkpoints are atomic, so none is damaged."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.fileno())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)

    def watch(_kept_open: socket.socket) -> None:
        while (number := reader.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
            pass
        try:
            os.write(2, b"\nrelpauli: interrupted\n")
        finally:
            os._exit(128 + number)  # The status that a shell reports for a signal.

    threading.Thread(target=watch, args=(writer,), daemon=True).start()


def communicator(wanted: bool) -> Any:
    """All ranks, if MPI is wanted. From here on only the first one prints."""
    if not wanted:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"--mpi needs mpi4py and an MPI library: {error}") from None
    if MPI.COMM_WORLD.Get_rank():
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    return MPI.COMM_WORLD
