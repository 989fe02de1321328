"""Names for processes, by which a later run can tell that whoever left a file behind has ended."""

import hashlib
import os
import socket
from pathlib import Path

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_PID_NAMESPACE = Path("/proc/self/ns/pid")


def system_id() -> str:
    """Return a short text that two processes share only if a process id means the same to both.

    That takes one machine, one boot and one container.
    """
    if _BOOT_ID.exists() and _PID_NAMESPACE.exists():
        boot = f"{_BOOT_ID.read_text()} {_PID_NAMESPACE.stat().st_ino}"
    else:
        import psutil

        boot = str(psutil.boot_time())
    return hashlib.sha256(f"{socket.gethostname()} {boot}".encode()).hexdigest()[:12]


def has_ended(system: object, pid: int) -> bool:
    """Return whether a process is known to have ended. Nothing is known of a process on another system."""
    import psutil

    if system != system_id():
        return False
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return not psutil.pid_exists(pid)  # a system may hide other users' processes
    except (psutil.Error, ValueError, OverflowError):
        return False


def process_label() -> str:
    """Return a name for this process that is fit for a file name."""
    return f"{system_id()}-{os.getpid()}"


def labels_ended_process(name: str) -> bool:
    """Return whether a file name starts with the `process_label` of a process that has ended, and a hyphen."""
    system, _, rest = name.partition("-")
    pid = rest.partition("-")[0]
    return pid.isdecimal() and has_ended(system, int(pid))
