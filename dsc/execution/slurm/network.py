"""Where a job's scheduler listens."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import ip_address
from typing import Any

import psutil

from dsc.errors import InputError, listed, suggest
from dsc.execution.slurm.commands import call
from dsc.execution.tls import Credentials

_LOOPBACK = "127.0.0.1"


def scheduler_options(interface: str | None, credentials: Credentials, nodes: Sequence[str] | None) -> dict[str, Any]:
    """For workers on `nodes`, or anywhere. Dask's web server has no authentication, so it stays on loopback."""
    return {
        "host": _facing(nodes) if interface is None else _address_of(interface),
        "port": 0,
        "protocol": "tls",
        "security": credentials.security(),
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    }


def _facing(nodes: Sequence[str] | None) -> str:
    """An address of this node that the others can reach. Many systems give a host's own name one on loopback."""
    if nodes is not None and len(nodes) == 1:
        return _LOOPBACK
    if (own := _source_towards(socket.gethostname())) is not None and not ip_address(own).is_loopback:
        return own
    selection = [] if nodes is None else [f"--nodes={','.join(nodes)}"]
    unknown = []
    for address in dict.fromkeys(call("sinfo", "--noheader", "--all", "--Node", "--format=%o", *selection).split()):
        if (source := _source_towards(address)) is None:
            unknown.append(address)
        elif not ip_address(source).is_loopback:
            return source
    if unknown:
        raise InputError(
            f"{socket.gethostname()} knows no IPv4 route to {listed(unknown)}, and its own name gives no address that "
            "they could reach. Name the network in the profile's interface."
        )
    return _LOOPBACK  # every node is this machine


def _source_towards(host: str) -> str | None:
    """Connecting a datagram socket picks a route, and sends nothing."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))
        return str(probe.getsockname()[0])
    return None


def _address_of(interface: str) -> str:
    hosts = {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in reversed(entries)
        if entry.family == socket.AF_INET
    }
    if interface not in hosts:
        raise InputError(
            f"The profile's interface {interface!r} has no IPv4 address on {socket.gethostname()}. "
            + suggest(interface, hosts)
        )
    return hosts[interface]
