"""The process that forks a worker's children and buries them.

It is forked from the worker before any request, so each child starts in milliseconds with every module and kernel
loaded, shares their memory, and inherits no caller's connection and no other thread's lock. It needs no file and no
privilege. When the worker goes, by any means, the nursery sees its socket close and takes the children with it.
"""

import contextlib
import ctypes
import gc
import importlib
import os
import signal
import socket
import struct
import traceback
from collections.abc import Callable

from app.runtime.scratch import shared_scratch

# What to do, and the number by which the worker knows the child. A new child's socket comes with the command.
_COMMAND = struct.Struct("!BQ")
_SPAWN, _BURY, _PRELOAD = range(3)
# These take over a second together, so they are left out of the start, and loaded by the first job that needs them.
_SLOW_MODULES = ("scipy.stats", "app.formats.plots")
_PR_SET_PDEATHSIG = 1

Life = Callable[[socket.socket], None]


class Nursery:
    """The worker's handle on it. `life` is what each child does with its socket."""

    def __init__(self, life: Life) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self.pid = _fork(lambda: _tend(theirs, life), keeping=theirs)

    def spawn(self, number: int) -> socket.socket:
        """Raises OSError if the nursery has died."""
        ours, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(self._socket, [_COMMAND.pack(_SPAWN, number)], [theirs.fileno()])
        return ours

    def bury(self, number: int) -> None:
        """Kill a child, if it still lives."""
        self._tell(_BURY, number)

    def preload(self) -> None:
        """Load the slow modules for all later children. Other commands wait meanwhile."""
        self._tell(_PRELOAD, 0)

    def _tell(self, action: int, number: int) -> None:
        with contextlib.suppress(OSError):  # its children died with it
            self._socket.sendall(_COMMAND.pack(action, number))

    def close(self) -> None:
        self._socket.close()
        with contextlib.suppress(ChildProcessError):
            os.waitpid(self.pid, 0)


def _fork(live: Callable[[], None], keeping: socket.socket) -> int:
    """Run `live` in a new process that has no descriptor open but the standard ones and `keeping`."""
    if pid := os.fork():
        return pid
    try:
        gc.freeze()  # collecting an inherited socket would close whatever has its number by then
        os.closerange(3, keeping.fileno())
        os.closerange(keeping.fileno() + 1, _highest_descriptor() + 1)
        live()
    except ConnectionError:
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _highest_descriptor() -> int:
    """The limit on open files may be a billion, and an older system would try to close every one."""
    try:
        return max(map(int, os.listdir("/dev/fd")))
    except OSError:
        return os.sysconf("SC_OPEN_MAX")


def _tend(commands: socket.socket, life: Life) -> None:
    # A terminal or a service manager signals the whole group, but the worker finishes its requests first.
    signal.set_wakeup_fd(-1)
    for kind in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1):
        signal.signal(kind, signal.SIG_IGN)
    # A child is reaped only once the worker has done with it, so its id cannot pass to a stranger before that.
    children: dict[int, int] = {}
    with shared_scratch():
        try:
            while True:
                command, descriptors, _, _ = socket.recv_fds(commands, _COMMAND.size, 1)
                if not command:
                    return
                action, number = _COMMAND.unpack(command)
                if action == _SPAWN:
                    with contextlib.suppress(OSError):  # the worker sees the socket close
                        children[number] = _bear(descriptors[0], life)
                elif action == _PRELOAD:
                    for name in _SLOW_MODULES:
                        with contextlib.suppress(OSError):  # with nowhere for its font cache, a plot will say so
                            importlib.import_module(name)
                elif number in children:
                    _bury(children.pop(number))
        finally:
            for pid in children.values():
                _bury(pid)


def _bear(descriptor: int, life: Life) -> int:
    def live() -> None:
        _be_expendable()
        life(connection)

    with socket.socket(fileno=descriptor) as connection:
        return _fork(live, keeping=connection)


def _bury(pid: int) -> None:
    os.kill(pid, signal.SIGKILL)
    os.waitpid(pid, 0)


def _be_expendable() -> None:
    """On Linux: die with the nursery, and be the kernel's first choice if the machine runs out of memory."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    with contextlib.suppress(OSError), open("/proc/self/oom_score_adj", "w") as file:
        file.write("1000")
