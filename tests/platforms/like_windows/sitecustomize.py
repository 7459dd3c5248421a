"""With this folder on PYTHONPATH, every Python process shows dsc what Windows would.

Libraries still see Linux, as they have their own code for Windows. Each process notes its command in $LIKE_WINDOWS_LOG.
"""

import builtins
import errno
import fcntl
import io
import os
import re
import signal
import socket
import stat
import subprocess
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from types import ModuleType

DSC = f"{Path(__file__).resolve().parents[3] / 'dsc'}/"
STANDARD, INSTALLED = sysconfig.get_path("stdlib"), sysconfig.get_path("purelib")
UNIX_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty"}
UNIX_NAMES = {
    os: "chown fchmod fdatasync fork get_blocking getegid geteuid getgid getloadavg getpgid getpgrp getpriority getuid "
    "killpg lockf mkfifo nice pipe2 pread pwrite register_at_fork sched_getaffinity set_blocking setpgid setpriority "
    "setsid statvfs sync sysconf uname wait wait4 O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK WNOHANG",
    signal: "SIGALRM SIGCHLD SIGCONT SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGUSR1 SIGUSR2 alarm pause pthread_kill "
    "pthread_sigmask setitimer siginterrupt sigwait",
    socket: "AF_UNIX",
}
real_import, real_open, real_fsync, real_rename = builtins.__import__, io.open, os.fsync, os.rename


def in_dsc(frame):
    return frame.f_code.co_filename.startswith(DSC)


def on_behalf_of_dsc(frame):
    def passes_it_on(file):
        return file == __file__ or (file.startswith(("<frozen", STANDARD)) and not file.startswith(INSTALLED))

    while frame.f_back and passes_it_on(frame.f_code.co_filename):
        frame = frame.f_back
    return in_dsc(frame)


def disguise(module, values):
    """To dsc, each name has this value, or is missing if that is None."""

    def seen(name):
        def get(_):
            if not in_dsc(sys._getframe(1)):
                return vars(module)[name]
            if values[name] is None:
                raise AttributeError(name)
            return values[name]

        return property(get, lambda _, value: vars(module).update({name: value}))

    members = {name: seen(name) for name in values if name in vars(module)}
    members["__new__"] = lambda _, name: ModuleType(name)  # importlib makes each module by calling type(sys)
    module.__class__ = type("Disguised", (ModuleType,), members)


def importing(name, globals=None, locals=None, fromlist=(), level=0):
    if name in UNIX_MODULES and in_dsc(sys._getframe(1)):
        raise ModuleNotFoundError(f"No module named {name!r}")
    return real_import(name, globals, locals, fromlist, level)


def opening(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *more, **options):
    if "b" not in mode:
        encoding = "cp1252" if encoding in (None, "locale") else encoding
        newline = "\r\n" if newline is None and "r" not in mode else newline
    return real_open(file, mode, buffering, encoding, errors, newline, *more, **options)


def flushing(descriptor):
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, "Bad file descriptor")
    real_fsync(descriptor)


def renaming(source, target, **options):
    if os.path.exists(target):
        raise FileExistsError(errno.EEXIST, "Cannot create a file when that file already exists", target)
    real_rename(source, target, **options)


def waking(descriptor, **options):
    if descriptor != -1 and not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
        raise ValueError("only a socket can be kept from blocking")
    return vars(signal)["set_wakeup_fd"](descriptor, **options)


def reading(descriptor, size):
    assert descriptor != 0, "importing SciPy hangs while a thread waits on standard input"
    return vars(os)["read"](descriptor, size)


def is_open(path):
    for descriptor in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            if Path(os.readlink(f"/proc/self/fd/{descriptor}")).is_relative_to(os.path.abspath(path)):
                return True
    return False


def audit(event, arguments):
    if event not in ("open", "os.mkdir", "os.remove", "os.rename") or isinstance(arguments[0], int):
        return
    caller, paths = sys._getframe().f_back, list(map(os.fsdecode, arguments[: 1 + (event == "os.rename")]))
    if caller is None or not on_behalf_of_dsc(caller):
        return
    if paths[0].startswith(("/proc/", "/sys/", "/dev/shm/")):
        raise FileNotFoundError(errno.ENOENT, "No such file or directory", paths[0])
    if re.search(r'[<>:"|?*]', os.path.basename(paths[-1])):
        raise OSError(errno.EINVAL, "Invalid argument", paths[-1])
    if event == "open" and in_dsc(caller) and os.path.isdir(paths[0]):
        raise PermissionError(errno.EACCES, "Permission denied", paths[0])
    if event in ("os.remove", "os.rename") and any(map(is_open, paths)):
        raise PermissionError(errno.EACCES, "The file is being used by another process", paths[0])


with open(os.environ["LIKE_WINDOWS_LOG"], "a") as log:
    print(*sys.orig_argv, file=log)
disguise(sys, {"platform": "win32"})
disguise(os, dict.fromkeys(UNIX_NAMES[os].split()) | {"read": reading})
disguise(signal, dict.fromkeys(UNIX_NAMES[signal].split()) | {"set_wakeup_fd": waking})
disguise(socket, dict.fromkeys(UNIX_NAMES[socket].split()))
builtins.__import__, builtins.open, io.open, os.fsync, os.rename = importing, opening, opening, flushing, renaming
subprocess.Popen.terminate = subprocess.Popen.kill
sys.stdout.reconfigure(encoding="cp1252", errors="strict")
sys.addaudithook(audit)
