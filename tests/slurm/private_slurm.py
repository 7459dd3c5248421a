"""A real Slurm that keeps everything in a folder of its own: one node on loopback, or on `separate_nodes`."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

CONFIGURATION = """\
ClusterName=test
{network}
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=10
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=100
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=10
SlurmdParameters=config_overrides
MailProg=/bin/true
PlugStackConfig={folder}/plugstack.conf
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
NodeName=DEFAULT CPUs=8 RealMemory=4000 Features=fast
{nodes}
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=closed Nodes=ALL State=DOWN
"""


def daemon(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")


class ThisMachine:
    name, address = socket.gethostname().partition(".")[0], "127.0.0.1"

    def command(self, *words):
        return list(words)


def until(condition, seconds=180):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.25)
    return value


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return [one.getsockname()[1], other.getsockname()[1]]


class Slurm:
    def __init__(self, configuration, login):
        self.configuration, self._login = configuration, login

    def __call__(self, *command):
        environment = os.environ | {"SLURM_CONF": str(self.configuration)}
        command = self._login.command(*command)
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout.strip()

    def live_jobs(self):
        return self("squeue", "--noheader", "--format=%i").split()

    def clear(self):
        if jobs := self.live_jobs():
            self("scancel", *jobs)
            until(lambda: not self.live_jobs())


@contextmanager
def private_slurm(separate=()):
    if not all(map(daemon, ("munged", "slurmctld", "slurmd", "sbatch"))):
        pytest.skip("Slurm is not installed")
    nodes = separate or [ThisMachine()]
    head = nodes[0]
    with ExitStack() as stack:
        # Not pytest's folder: the path of a Unix socket must be short.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        slurm = Slurm(folder / "slurm.conf", head)

        def start(node, name, *arguments):
            log = stack.enter_context((folder / f"{name}-{node.name}.out").open("w"))
            environment = os.environ | {"SLURM_CONF": str(slurm.configuration)}
            command = node.command(daemon(name), *arguments)
            process = subprocess.Popen(command, env=environment, stdout=log, stderr=log, cwd=folder)
            stack.callback(process.wait)
            stack.callback(process.terminate)

        for name in ("state", *(f"spool-{node.name}" for node in nodes)):
            (folder / name).mkdir()
        (folder / "munge.key").write_bytes(os.urandom(1024))
        (folder / "munge.key").chmod(0o400)
        network = f"SlurmctldHost={head.name}({head.address})"
        network += "" if separate else "\nCommunicationParameters=NoCtldInAddrAny,NoInAddrAny"
        lines = "\n".join(f"NodeName={node.name} NodeAddr={node.address}" for node in nodes)
        slurm.configuration.write_text(
            CONFIGURATION.format(
                network=network, nodes=lines, user=getpass.getuser(), folder=folder, ports=free_ports()
            )
        )
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        start(head, "munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        until((folder / "munge.socket").exists, 30)
        start(head, "slurmctld", "-D")
        for node in nodes:
            start(node, "slurmd", "-D")
        until(lambda: slurm("sinfo", "--noheader", "--partition=main", "--format=%t") == "idle", 60)
        stack.callback(slurm.clear)
        yield slurm
