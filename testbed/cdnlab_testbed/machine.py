"""What the testbed needs of the machine, and the command that fixes each lack."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

from cdnlab_testbed.options import Options

_PROGRAMS = {
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "tc": "iproute2",
    "ethtool": "ethtool",
    "tcpdump": "tcpdump",
}
_SERVERS = {"varnishd": "varnish", "nginx": "nginx"}
_MODULES = ("mininet", "scapy", "httptools")
_AS_ROOT = "sudo .venv/bin/cdnlab"


def diagnose(options: Options) -> list[tuple[str, str | None, bool]]:
    """Return each piece, its fix if it is missing, and whether these options need it."""
    if not sys.platform.startswith("linux"):
        return [("Linux", "run cdnlab in a Debian or Ubuntu virtual machine", True)]
    from cdnlab_testbed.sandbox import NoNamespacesError, contained, search_path

    found: list[tuple[str, str | None, bool]] = []

    def note(piece: str, present: object, fix: str, needed: bool = True) -> None:
        found.append((piece, None if present else fix, needed))

    for module in _MODULES:
        note(f"Python's {module}", importlib.util.find_spec(module), f"pip install {module}")
    fix = "for a higher rate, pip install uvloop"
    note("Python's uvloop", importlib.util.find_spec("uvloop"), fix, needed=False)
    for program, package in _PROGRAMS.items():
        fix = f"sudo apt-get install --no-install-recommends {package}"
        note(program, shutil.which(program, path=search_path()), fix)
    for program, package in _SERVERS.items():
        # Plain apt-get would also start it as a service, on the machine's own interfaces.
        fix = f"for proxy={package}, run sudo testbed/install-packages {package}"
        note(program, shutil.which(program, path=search_path()), fix, options.proxy == package)
    try:
        veth, netem, priority = contained(lambda _: _try_kernel())
    except NoNamespacesError as error:
        fix = f"run as root, with {_AS_ROOT}, or start a container with --privileged"
        note(f"namespaces ({error})", False, fix)
        return found
    note("namespaces", True, "")
    if veth is not None:
        note("veth", veth, "sudo modprobe veth")
    if netem is not None:
        fix = "sudo modprobe sch_netem, or use links=delay-line, which does not need it"
        note("netem", netem, fix, needed=options.links == "netem")
    wanted = options.congestion
    offered = Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split()
    fix = f"sudo modprobe tcp_{wanted}, or choose another congestion: {', '.join(offered)}"
    note(f"TCP {wanted}", wanted in offered, fix)
    note("real-time priority", priority, f"for steadier delays, run {_AS_ROOT}", needed=False)
    return found


def _try_kernel() -> tuple[bool | None, bool | None, bool]:
    """Try each feature inside the sandbox. None says that the program to try it with is missing."""
    from cdnlab_testbed.linux import run_first

    veth = _succeeds("ip link add left type veth peer name right")
    return veth, _succeeds("tc qdisc replace dev lo root netem"), run_first()


def _succeeds(command: str) -> bool | None:
    try:
        return subprocess.run(command.split(), capture_output=True).returncode == 0
    except FileNotFoundError:
        return None
