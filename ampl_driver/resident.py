"""Under ALREL_RESIDENT=SECONDS, a process that has imported everything stays behind, and forks for each later call.

A call sends it the arguments, the environment, the umask, and the descriptors of its streams and its folder. After
that, each byte from the caller is a Ctrl-C. The answer is one byte for "begun", and one for the exit code.
"""

import _signal as signal  # type: ignore[import-not-found]  # the public modules take longer to import than a solve
import _socket as socket
import io
import marshal
import os
import sys
import zlib

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Run = Callable[[], int]

SIGNALLED, LONGEST_REQUEST, DESCRIPTORS = 128, 2**22, 4
PRELOADED = "ampl_driver.command ampl_driver.solve alrel.inner.newton.interior alrel.attempts.recovery"
READ_AT_START_UP = ("PYTHON", "LD_", "DYLD_", "LANG", "LC_", "OPENBLAS_", "MKL_", "NPY_")


def call_resident(run: "Run") -> int | None:
    """The exit code, or None if this process must solve by itself. It then leaves a resident one behind, if it can."""
    if not (text := os.environ["ALREL_RESIDENT"]).replace(".", "", 1).isdecimal():
        print(f"alrel: ALREL_RESIDENT cannot be {text!r}; it takes a number of seconds", file=sys.stderr)
        return 1
    has_other_descriptors = any("/dev/fd/" in word or "/proc/self/" in word for word in sys.argv)
    if not (float(text) and hasattr(os, "fork") and sys.stdin and sys.stdout and sys.stderr) or has_other_descriptors:
        return None
    try:
        identity = _identity()
        path = os.path.join(_private_folder(), f"{zlib.crc32(identity):08x}")
        if (code := _ask(path, identity)) is None and not os.fork():
            try:
                _stay(path, identity, float(text), run)
            finally:
                os._exit(0)
    except OSError:
        return None
    return code


def _identity() -> bytes:
    """All that a fork inherits from the resident process, and that a call cannot send."""
    import resource  # Windows lacks it

    package = os.stat(os.path.join(os.path.dirname(os.path.dirname(__file__)), "alrel", "__init__.py"))
    limits = [resource.getrlimit(getattr(resource, name)) for name in dir(resource) if name.startswith("RLIMIT_")]
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    variables = sorted(each for each in os.environ.items() if each[0].startswith(READ_AT_START_UP))
    program = sys.executable, sys.version, sys.flags, __file__, package.st_ino, package.st_mtime_ns
    return ascii((program, limits, cores, variables, os.getgid(), os.getgroups(), os.nice(0))).encode()


def _private_folder() -> str:
    above = os.environ.get("XDG_RUNTIME_DIR") or os.environ.get("TMPDIR") or "/tmp"
    folder = os.path.abspath(os.path.join(above, f"alrel-{os.getuid()}"))
    os.makedirs(folder, 0o700, exist_ok=True)
    if (found := os.lstat(folder)).st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


def _ask(path: str, identity: bytes) -> int | None:
    connection, folder, umask = socket.socket(socket.AF_UNIX), os.open(".", os.O_RDONLY), os.umask(0)
    os.umask(umask)
    handler = signal.getsignal(signal.SIGINT)
    request = marshal.dumps((identity, sys.argv, dict(os.environ), umask))
    try:
        connection.connect(path)
        sent = b"".join(each.to_bytes(4, sys.byteorder) for each in (0, 1, 2, folder))
        connection.sendmsg([len(request).to_bytes(4)], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, sent)])
        connection.sendall(request)
        if not connection.recv(1):
            return None
        if handler is signal.default_int_handler:
            signal.signal(signal.SIGINT, lambda *_: connection.send(b"!"))
        answer = connection.recv(1)
    except OSError:
        return None
    finally:
        signal.signal(signal.SIGINT, handler)
        connection.close()
        os.close(folder)
    if answer and answer[0] > SIGNALLED:
        os.kill(os.getpid(), answer[0] - SIGNALLED)
    return answer[0] if answer else None


def _stay(path: str, identity: bytes, seconds: float, run: "Run") -> None:
    import contextlib
    import select

    os.setsid()
    os.chdir("/")
    for each in range(3):  # the first caller's parent may be waiting for the end of its pipes
        os.dup2(os.open(os.devnull, os.O_RDWR), each)
    os.closerange(3, 2**16)
    for name in PRELOADED.split():
        __import__(name)
    listener, (ended, notice), calls = socket.socket(socket.AF_UNIX), os.pipe(), dict[socket.socket, int]()
    listener.bind(draft := f"{path}.{os.getpid()}")
    listener.listen(128)
    own = os.stat(draft)
    os.replace(draft, path)  # a dead one's, or that of another which has begun at the same time and will now idle out
    os.set_blocking(notice, False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.set_wakeup_fd(notice)
    sources: list[Any] = [listener, ended]
    while ready := select.select([*sources, *calls], [], [], None if calls else min(seconds, 1e8))[0]:
        with contextlib.suppress(OSError, EOFError, ValueError):
            if ready[0] is listener:
                _begin(listener, identity, calls, run)
            elif ready[0] == ended:
                os.read(ended, 4096)
                _report_ends(calls)
            else:
                _pass_on(ready[0], calls)
    if os.path.samestat(own, os.stat(path)):
        os.remove(path)
        os.rmdir(os.path.dirname(path))  # unless another resident process has a socket there


def _begin(listener: socket.socket, identity: bytes, calls: dict[socket.socket, int], run: "Run") -> None:
    connection = socket.socket(fileno=listener._accept()[0])  # type: ignore[attr-defined]
    size, extras, *_ = connection.recvmsg(4, socket.CMSG_SPACE(4 * DESCRIPTORS))
    descriptors = [each for *_, data in extras for each in memoryview(data).cast("i")]
    try:
        request = connection.recv(min(int.from_bytes(size), LONGEST_REQUEST), socket.MSG_WAITALL)
        theirs, *call = marshal.loads(request)
        if theirs != identity:
            return
        if pid := os.fork():
            calls[connection] = pid
            return
        try:
            for each in (listener, *calls):
                each.close()
            connection.send(b"+")
            _become_the_caller(descriptors, *call)
            code = run()
            os.closerange(0, 3)
            connection.send(bytes([code]))
        finally:
            os._exit(0)
    finally:
        for descriptor in descriptors:
            os.close(descriptor)


def _become_the_caller(descriptors: list[int], words: list[str], environment: dict[str, str], umask: int) -> None:
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.fchdir(descriptors[3])
    for place, descriptor in enumerate(descriptors[:3]):
        os.dup2(descriptor, place)
        os.close(descriptor)
    for name, place in (("stdout", 1), ("stderr", 2)):
        old, file = getattr(sys, name), io.FileIO(place, "w", closefd=False)
        file.name = old.name
        setattr(sys, name, io.TextIOWrapper(io.BufferedWriter(file), old.encoding, old.errors, line_buffering=True))
    sys.argv = words
    os.environ.clear()
    os.environ.update(environment)
    os.umask(umask)


def _pass_on(connection: socket.socket, calls: dict[socket.socket, int]) -> None:
    """A Ctrl-C, or the caller's end."""
    try:
        is_there = bool(connection.recv(1))
    except OSError:
        is_there = False
    os.kill(calls[connection] if is_there else calls.pop(connection), signal.SIGINT if is_there else signal.SIGKILL)


def _report_ends(calls: dict[socket.socket, int]) -> None:
    while (end := os.waitpid(-1, os.WNOHANG))[0]:
        for connection in [each for each, pid in calls.items() if pid == end[0]]:
            del calls[connection]
            if os.WIFSIGNALED(end[1]):
                connection.send(bytes([SIGNALLED + os.WTERMSIG(end[1])]))
