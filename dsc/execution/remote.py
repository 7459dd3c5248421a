"""Reaching a Dask scheduler that someone else runs."""

import json
import logging
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dsc.errors import InputError
from dsc.execution.tls import Credentials

_PATIENCE = 10  # seconds for a scheduler that is still starting
_ADDRESS = re.compile(r"\w+://.*|[^/]*:\d+")
_TLS_FLAGS = "--tls-ca-file, --tls-cert and --tls-key"


@dataclass(frozen=True)
class Remote:
    """An address or a scheduler file. Without credentials, Dask's own configuration decides on TLS."""

    location: str
    credentials: Credentials | None = None


@contextmanager
def connect(remote: Remote) -> Iterator[Any]:
    """A `distributed.Client`, closed afterwards."""
    from distributed import Client, Security
    from distributed.versions import VersionMismatchWarning

    address = remote.location if _ADDRESS.fullmatch(remote.location) else _address_in(Path(remote.location))
    security = remote.credentials.security() if remote.credentials else Security()
    if "://" not in address:
        address = f"{'tls' if security.require_encryption else 'tcp'}://{address}"
    _check_tls(address, security)
    with _quiet_dask():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", VersionMismatchWarning)  # the executor checks those that matter
                client = Client(address, security=security, timeout=_PATIENCE, set_as_default=False)
        except Exception as error:
            raise InputError(_unreachable(address, error)) from error
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=2)


def client_of(cluster: Any) -> Any:
    """A client with the cluster's own credentials. Closing it leaves the cluster running."""
    from distributed import Client

    try:
        return Client(cluster, set_as_default=False)
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot use the {type(cluster).__name__} given as scheduler: {error}") from error


def _address_in(path: Path) -> str:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return str(json.loads(path.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            being_written = isinstance(error, FileNotFoundError) or (path.is_file() and not path.stat().st_size)
            if not being_written or time.monotonic() > deadline:
                reason = error.strerror if isinstance(error, OSError) else "it holds no scheduler's address"
                raise InputError(
                    f"Cannot use {path} as a scheduler file: {reason}. Give --scheduler an address such as "
                    "tls://host:8786, or the file that `dask scheduler --scheduler-file` writes."
                ) from error
        time.sleep(0.1)


def _check_tls(address: str, security: Any) -> None:
    if address.startswith("tcp://") and security.require_encryption:
        raise InputError(f"{address} is not encrypted, yet TLS is asked for. Give the scheduler's tls:// address.")
    if address.startswith("tls://") and not (security.tls_ca_file and security.tls_client_cert):
        raise InputError(f"{address} needs a certificate. Give {_TLS_FLAGS}, or set them in Dask's configuration.")
    try:
        security.get_connection_args("client")
    except OSError as error:
        files = filter(None, (security.tls_ca_file, security.tls_client_cert, security.tls_client_key))
        raise InputError(
            f"Cannot load the TLS files {', '.join(files)}: {error.strerror}. They must be in PEM form: the "
            "authority's certificate, your own, and the key that belongs to it."
        ) from error


def _unreachable(address: str, error: BaseException) -> str:
    import ssl

    cause = error
    while cause.__cause__ is not None and not isinstance(cause, ssl.SSLError):
        cause = cause.__cause__
    if isinstance(cause, ssl.SSLError):
        reason = cause.reason or "it hung up, as it does on a certificate that it does not trust"
        return f"TLS with the scheduler at {address} failed: {reason}. Check {_TLS_FLAGS}."
    hint = "that it accepts your certificate" if address.startswith("tls://") else "whether it needs tls://"
    return f"No Dask scheduler answers at {address}: {error}. Check --scheduler, and {hint}."


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for each broken connection, where one message of ours says what to do."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
