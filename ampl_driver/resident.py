"""Under ALREL_RESIDENT=SECONDS, a process that has imported everything stays behind, and forks for each later call.

The resident process forks as soon as a call connects, and from then on the call does not depend on it:

1. The fork sends its process id, its identity, and one end of a line that no other process holds.
2. On that line the call sends its arguments, environment and umask, and then the descriptors of its streams and its
   folder. Until those are sent it may give up and solve by itself. Afterwards it never does, so no solve runs twice.
3. Each further byte from the call is a Ctrl-C, and the line's end ends the fork. The answer is the exit code.

If a signal kills the fork, the resident process names it on the first connection.
"""

import _signal as signal  # type: ignore[import-not-found]  # the public modules take longer to import than a solve
import _socket as socket
import _thread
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

PATIENCE = 1.0  # seconds for an answer that should come at once
LONGEST_GREETING = 2**17
DESCRIPTORS = 4
PRELOADED = "ampl_driver.command ampl_driver.solve alrel.inner.newton.interior alrel.schedule.recovery webencodings"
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
    # A process id means nothing in another container, which may share the folder.
    container = os.readlink("/proc/self/ns/pid") if os.path.exists("/proc/self/ns/pid") else ""
    program = sys.executable, sys.version, sys.flags, __file__, package.st_ino, package.st_mtime_ns
    return ascii((program, container, limits, cores, variables, os.getgid(), os.getgroups(), os.nice(0))).encode()


def _private_folder() -> str:
    above = os.environ.get("XDG_RUNTIME_DIR") or os.environ.get("TMPDIR") or "/tmp"
    folder = os.path.abspath(os.path.join(above, f"alrel-{os.getuid()}"))
    os.makedirs(folder, 0o700, exist_ok=True)
    if (found := os.lstat(folder)).st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


def _ask(path: str, identity: bytes) -> int | None:
    """Returns the exit code, or None if no fork has taken the call over."""
    resident = socket.socket(socket.AF_UNIX)
    resident.settimeout(PATIENCE)
    try:
        try:
            resident.connect(path)
            pid, line = _hand_over(resident, identity)
        except (OSError, EOFError, ValueError):
            return None
        code = _wait_for(pid, line)
        return _end_like_the_fork(resident) if code is None else code
    finally:
        resident.close()


def _hand_over(resident: socket.socket, identity: bytes) -> tuple[int, socket.socket]:
    """Returns the fork's process id, and the line to it."""
    greeting, (descriptor,) = _receive(resident, LONGEST_GREETING)
    line = socket.socket(fileno=descriptor)
    line.settimeout(PATIENCE)
    folder = os.open(".", os.O_RDONLY)
    try:
        pid, theirs = marshal.loads(greeting)
        if theirs != identity:
            raise ConnectionRefusedError
        umask = os.umask(0)
        os.umask(umask)
        request = marshal.dumps((sys.argv, dict(os.environ), umask))
        line.sendall(len(request).to_bytes(4) + request)
        # These go last, since the streams stay open for as long as they wait to be received.
        _send(line, b"+", [0, 1, 2, folder])
    except BaseException:
        line.close()
        raise
    finally:
        os.close(folder)
    return pid, line


def _send(connection: socket.socket, message: bytes, descriptors: list[int]) -> None:
    packed = b"".join(each.to_bytes(4, sys.byteorder) for each in descriptors)
    connection.sendmsg([message], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, packed)])


def _receive(connection: socket.socket, size: int) -> tuple[bytes, list[int]]:
    message, extras, *_ = connection.recvmsg(size, socket.CMSG_SPACE(4 * DESCRIPTORS))
    return message, [each for *_, packed in extras for each in memoryview(packed).cast("i")]


def _wait_for(pid: int, line: socket.socket) -> int | None:
    """Returns the fork's exit code, or None if it has died."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: line.send(b"!"))
    try:
        while True:
            try:
                answer = line.recv(1)
                return answer[0] if answer else None
            except TimeoutError:
                os.kill(pid, signal.SIGCONT)  # no shell knows of the fork, so none would continue it
    except OSError:  # a Ctrl-C may have crossed the answer
        return _last_byte(line)
    finally:
        signal.signal(signal.SIGINT, handler)
        line.close()


def _last_byte(connection: socket.socket) -> int | None:
    try:
        return connection.recv(1)[0]
    except (OSError, IndexError):
        return None


def _end_like_the_fork(resident: socket.socket) -> int:
    if number := _last_byte(resident):
        os.kill(os.getpid(), number)
    print("alrel: the process that was solving has been killed", file=sys.stderr)
    return 1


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
        with contextlib.suppress(OSError):
            if ready[0] is listener:
                _begin(listener, identity, calls, run)
            elif ready[0] == ended:
                os.read(ended, 4096)
                _report_ends(calls)
            else:
                os.kill(calls.pop(ready[0]), signal.SIGKILL)  # its caller has gone, and it may be stopped
    if os.path.samestat(own, os.stat(path)):
        os.remove(path)
        os.rmdir(os.path.dirname(path))  # unless another resident process has a socket there


def _begin(listener: socket.socket, identity: bytes, calls: dict[socket.socket, int], run: "Run") -> None:
    connection = socket.socket(fileno=listener._accept()[0])  # type: ignore[attr-defined]
    if pid := os.fork():
        calls[connection] = pid
        return
    try:
        for each in (listener, *calls):
            each.close()
        _serve(connection, identity, run)
    finally:
        os._exit(0)


def _serve(connection: socket.socket, identity: bytes, run: "Run") -> None:
    """Takes one call over. If the caller gives up first, this raises before it has touched a file."""
    line, callers_end = socket.socketpair()
    _send(connection, marshal.dumps((os.getpid(), identity)), [callers_end.fileno()])
    callers_end.close()
    connection.close()
    size = int.from_bytes(line.recv(4, socket.MSG_WAITALL))
    request = marshal.loads(line.recv(size, socket.MSG_WAITALL))
    descriptors = _receive(line, 1)[1]
    _become_the_caller(descriptors, *request)
    _thread.start_new_thread(_follow_the_caller, (line, _thread.get_ident()))
    code = run()
    os.closerange(0, 3)
    line.send(bytes([code]))


def _follow_the_caller(line: socket.socket, solving_thread: int) -> None:
    try:
        while line.recv(1):
            signal.pthread_kill(solving_thread, signal.SIGINT)
    finally:
        os._exit(1)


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


def _report_ends(calls: dict[socket.socket, int]) -> None:
    while (end := os.waitpid(-1, os.WNOHANG))[0]:
        for connection in [each for each, pid in calls.items() if pid == end[0]]:
            del calls[connection]
            if os.WIFSIGNALED(end[1]):
                connection.send(bytes([os.WTERMSIG(end[1])]))
