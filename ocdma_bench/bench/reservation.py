"""Keep an instrument to one program at a time. The locks are files, which the system frees when their holder dies.

A lock file says which program holds it, for the others' messages, and is deleted after use. The filelock package does
not fit: on Windows its lock bars reading that text, and elsewhere it leaves the file behind.
"""

import getpass
import hashlib
import io
import os
import re
import socket
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from threading import Lock

from instruments.connect import canonical_address
from ocdma_bench.errors import BenchError, InputError
from ocdma_bench.storage.runfile.writing.locking import open_locked
from ocdma_bench.text.decode import read_text

_FOLDER = Path(os.environ.get("PUBLIC", "C:/Users/Public") if sys.platform == "win32" else "/tmp")
"""This folder is the same for every user of the PC, which the folder for temporary files is not."""
_NETWORK = re.compile(r"(?:TCPIP\d*::|SOCKET://)([^:]+):*(.*)")
"""This splits a network address into its host and its service, which is a port or the name of a device."""
_SERVICE_OF_THE_HOST = re.compile(r"|HISLIP0|(5025|5555|4000)(::SOCKET)?")
"""These lead to the host itself. Any other service may be one of several instruments behind a gateway."""

_guard = Lock()
_locked_files: dict[Path, io.FileIO] = {}
_uses: Counter[Path] = Counter()
"""This counts this program's reservations of each lock file, since one instrument may play several roles."""


class BenchInUseError(BenchError):
    """Another program on this PC has one of the instruments."""


@contextmanager
def reserved(role: str, address: str) -> Iterator[None]:
    """Keep other programs from the instrument at `address`. This one may reserve it again."""
    digest = hashlib.sha256(instrument_at(address).encode()).hexdigest()
    path = _FOLDER / f"ocdma-bench-{digest[:16]}.lock"
    with _guard:
        try:
            if path not in _locked_files:
                _locked_files[path] = _lock(path)
        except InputError:
            raise BenchInUseError(
                f"The {role.replace('_', ' ')} at {address} is in use by {_holder(path)}. Nothing was sent. "
                "Wait for that program, or stop it."
            ) from None
        except OSError as error:
            warnings.warn(f"{path} cannot be locked ({error}), so other programs are not kept out.", stacklevel=1)
        _uses[path] += 1
    try:
        yield
    finally:
        with _guard:
            _uses[path] -= 1
            if not _uses[path] and path in _locked_files:
                _unlock(path, _locked_files.pop(path))


def instrument_at(address: str) -> str:
    """Return one name for all the addresses that lead to an instrument, as far as the addresses show it."""
    address = canonical_address(address.strip())
    network = _NETWORK.fullmatch(address)
    if not network:
        return os.path.realpath(address) if address.startswith("/") else address
    host, service = network.groups()
    with suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
    if _SERVICE_OF_THE_HOST.fullmatch(service):
        return host
    return f"{host} {service.removesuffix('::SOCKET')}"


def _lock(path: Path) -> io.FileIO:
    """Make the lock file if need be, lock it, and name this program in it. Raises InputError if another holds it.

    Its last holder may delete it at any moment. A lock on a deleted file keeps nobody out, so that is tried again.
    """
    while True:
        with suppress(FileExistsError):
            path.touch(exist_ok=False)
            path.chmod(0o666)
        with suppress(FileNotFoundError):
            file = open_locked(path)
            if path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat()):
                file.seek(0)
                file.write(_this_program().encode(errors="replace"))
                file.truncate()
                return file
            file.close()


def _unlock(path: Path, file: io.FileIO) -> None:
    """Delete the lock file, if possible while it is still locked, so that no other program has just taken it."""
    if sys.platform == "win32":  # Windows deletes only a file that nobody has open.
        file.close()
    with suppress(OSError):
        path.unlink()
    file.close()


def _this_program() -> str:
    """Return words by which someone can find this program, to wait for it or to stop it."""
    user = "an unknown user"
    with suppress(KeyError, OSError):
        user = getpass.getuser()
    program = Path(sys.argv[0]).name.replace("__main__.py", "ocdma-bench") or "python"
    command = " ".join([program, *sys.argv[1:3]])
    return f"`{command}` (process {os.getpid()} of {user}, since {datetime.now():%Y-%m-%d %H:%M})"


def _holder(path: Path) -> str:
    """Return what the holder of a lock file has written in it about itself."""
    with suppress(InputError, OSError):
        return read_text(path) or "another program"
    return "another program"
