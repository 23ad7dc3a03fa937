"""One program at a time on an instrument. The locks are files, which the system frees when their holder dies."""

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
"""The same for every user of the PC, which the folder for temporary files is not."""
_NETWORK = re.compile(r"(?:TCPIP\d*::|SOCKET://)([^:]+):*(.*)")
_OWN_SERVICE = re.compile(r"|HISLIP0|(5025|5555|4000)(::SOCKET)?")
"""Ways into the host itself. Any other port or device name may be one of several instruments behind a gateway."""

_guard = Lock()
_files: dict[Path, io.FileIO] = {}
_uses: Counter[Path] = Counter()


class BenchInUseError(BenchError):
    """Another program on this PC has one of the instruments."""


@contextmanager
def reserved(role: str, address: str) -> Iterator[None]:
    """Keep other programs from the instrument at `address`. This one may reserve it again."""
    path = _FOLDER / f"ocdma-bench-{hashlib.sha256(instrument_at(address).encode()).hexdigest()[:16]}.lock"
    with _guard:
        try:
            _files[path] = _files.get(path) or _lock(path)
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
            if not _uses[path] and path in _files:
                _unlock(path, _files.pop(path))


def instrument_at(address: str) -> str:
    """One name for all the addresses that lead to an instrument, as far as they show it."""
    address = canonical_address(address.strip())
    if not (network := _NETWORK.fullmatch(address)):
        return os.path.realpath(address) if address.startswith("/") else address
    host, service = network.groups()
    with suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
    return host if _OWN_SERVICE.fullmatch(service) else f"{host} {service.removesuffix('::SOCKET')}"


def _lock(path: Path) -> io.FileIO:
    while True:
        with suppress(FileExistsError):
            path.touch(exist_ok=False)
            path.chmod(0o666)
        with suppress(FileNotFoundError):  # Its holder may delete it at any moment.
            file = open_locked(path)
            if path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat()):
                file.seek(0)
                file.write(_this_program().encode(errors="replace"))
                file.truncate()
                return file
            file.close()


def _unlock(path: Path, file: io.FileIO) -> None:
    """Windows deletes only a file that nobody has open. Elsewhere it is deleted while it is still locked."""
    if sys.platform == "win32":
        file.close()
    with suppress(OSError):
        path.unlink()
    file.close()


def _this_program() -> str:
    user = "an unknown user"
    with suppress(KeyError, OSError):
        user = getpass.getuser()
    command = " ".join([Path(sys.argv[0]).name.replace("__main__.py", "ocdma-bench") or "python", *sys.argv[1:3]])
    return f"`{command}` (process {os.getpid()} of {user}, since {datetime.now():%Y-%m-%d %H:%M})"


def _holder(path: Path) -> str:
    with suppress(InputError, OSError):
        return read_text(path) or "another program"
    return "another program"
