"""This host's address as other hosts reach it, read from the routing table. No packet is sent to find it."""

import contextlib
import ipaddress
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import psutil

LOOKUP_SECONDS = 3.0
MOST_LOOKUPS = 32


def address_towards(peers: Iterable[str]) -> str:
    """The address that most of these hosts would see us come from. Loopback only if all are this host."""
    names = list(dict.fromkeys(peers))[:MOST_LOOKUPS]
    found: list[str | None] = [None] * len(names)

    def look_up(place: int) -> None:
        found[place] = _source_towards(names[place])

    # A name lookup has no deadline of its own.
    threads = [threading.Thread(target=look_up, args=(place,), daemon=True) for place in range(len(names))]
    deadline = time.monotonic() + LOOKUP_SECONDS
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0.0))
    outward = Counter(source for source in found if source and not ipaddress.ip_address(source).is_loopback)
    if outward:
        return outward.most_common(1)[0][0]
    return "127.0.0.1" if all(found) else main_address()


def main_address() -> str:
    """For unknown peers: that of the default route's interface, or else of the first that is up."""
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    addresses = [
        (name, entry.address)
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if name in up and entry.family == socket.AF_INET and not entry.address.startswith("127.")
    ]
    default = _default_interface()
    addresses.sort(key=lambda item: (item[0] != default, item[1].startswith("169.254.")))
    return addresses[0][1] if addresses else "127.0.0.1"


def _source_towards(peer: str) -> str | None:
    with contextlib.suppress(OSError, UnicodeError):
        targets = socket.getaddrinfo(peer, 9, type=socket.SOCK_DGRAM)
        for family, kind, _, _, target in sorted(targets, key=lambda item: item[0] != socket.AF_INET):
            with contextlib.suppress(OSError), socket.socket(family, kind) as probe:
                probe.connect(target)  # for UDP this only chooses the route
                return str(probe.getsockname()[0])
    return None


def _default_interface() -> str | None:
    with contextlib.suppress(OSError):
        routes = (line.split() for line in Path("/proc/net/route").read_text().splitlines())
        return next((route[0] for route in routes if route[1:2] == ["00000000"]), None)
    return None
