"""Two machines on one: each has its own network, host name, /etc/hosts and /dev/shm, and one cable joins them.

Nothing is added to the real machine's network, and all of it vanishes with the processes that hold it.
"""

import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import pytest

ADDRESSES = {"alder": "198.51.100.1", "birch": "198.51.100.2"}
SPACES = ("--net", "--mount", "--uts", "--ipc")
IP = shutil.which("ip", path=f"{os.environ['PATH']}:/usr/sbin:/sbin")


@dataclass(frozen=True)
class Node:
    name: str
    address: str
    holder: int

    def command(self, *words):
        return ["nsenter", f"--target={self.holder}", *SPACES, f"--wd={os.getcwd()}", *map(str, words)]

    def run(self, *words):
        done = subprocess.run(self.command(*words), capture_output=True, text=True, stdin=subprocess.DEVNULL)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


@contextmanager
def separate_nodes(folder):
    if not (IP and shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("iproute2 or util-linux is not installed")
    with ExitStack() as stack:
        nodes = []
        for name, address in ADDRESSES.items():
            command = ["unshare", *SPACES, "--propagation=private", "sh", "-c", "echo ready; exec cat"]
            holder = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
            if holder.stdout.readline() != b"ready\n":
                pytest.skip("network namespaces cannot be made here")
            nodes.append(node := Node(name, address, holder.pid))
            # As on stock Debian, a machine's own name is on loopback.
            hosts = {"localhost": "127.0.0.1"} | ADDRESSES | {name: "127.0.1.1"}
            (folder / name).write_text("".join(f"{at} {host}\n" for host, at in hosts.items()))
            node.run("mount", "--no-mtab", "--bind", folder / name, "/etc/hosts")
            node.run("mount", "--no-mtab", "--types=tmpfs", "tmpfs", "/dev/shm")
            node.run("hostname", name)
        nodes[0].run(IP, "link", "add", "eth0", "type", "veth", "peer", "name", "eth0", "netns", nodes[1].holder)
        for node in nodes:
            node.run(IP, "address", "add", f"{node.address}/24", "dev", "eth0")
            for link in ("lo", "eth0"):
                node.run(IP, "link", "set", link, "up")
        yield nodes
