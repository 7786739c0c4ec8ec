"""The names under which the server may be opened.

Any web page can point a name of its own at this computer, and so reach a server that answers to every name.
"""

import argparse
import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from bokeh.server.util import match_host

from compute.errors import InputError

_LOOPBACK = ("localhost", "127.0.0.1", "[::1]")
_EVERY_ADDRESS = ("0.0.0.0", "::", "")
_HOST = re.compile(r"(?P<name>[\w.*-]+|\[[0-9a-f:.]+\])(?::(?P<port>\d{1,5}|\*))?", re.ASCII)


def in_url(address: str) -> str:
    """An address to listen on, as it is written in a URL."""
    if address in (*_EVERY_ADDRESS, "127.0.0.1"):
        return "localhost"
    return f"[{address}]" if ":" in address else address


def _patterns(given: str, flag: str) -> list[str]:
    """From NAME, NAME:PORT or a whole URL."""
    text = re.sub(r"^https?://|/.*$", "", given.strip().lower())
    if text.count(":") > 1 and not text.startswith("["):
        text = f"[{text}]"
    with suppress(UnicodeError):  # what stays outside ASCII is refused below
        text = text.encode("idna").decode()  # as a browser sends it
    found = _HOST.fullmatch(text)
    port = (found and found["port"]) or "*"
    if found is None or (port != "*" and not 0 < int(port) < 2**16):
        raise InputError(f"{flag} takes a name or NAME:PORT, such as lab.example.org:8080, not {given[:60]!r}")
    if found["name"] == "*" and port == "*":
        return ["*"]
    # A browser leaves out 443, and Bokeh takes a missing port for 80.
    ports = ["443", "80"] if port == "443" else [port]
    return [f"{found['name']}:{each}" for each in ports]


@dataclass(frozen=True)
class Hosts:
    """Patterns in Bokeh's form, and the flag that adds one. A name without a port has every port."""

    patterns: tuple[str, ...]
    flag: str

    @classmethod
    def of(cls, address: str, names: Iterable[str], flag: str = "--allow-host") -> "Hosts":
        """This computer's own names, the address that the server listens on, and `names`.

        Examples
        --------
        >>> hosts = Hosts.of("127.0.0.1", ["lab.example.org:8080"])
        >>> [hosts.allow(host) for host in ("localhost:9000", "lab.example.org:8080", "lab.example.org")]
        [True, True, False]
        """
        from_environment = filter(None, os.environ.get("BOKEH_ALLOW_WS_ORIGIN", "").split(","))
        every = [*_LOOPBACK, in_url(address), *names, *from_environment]
        return cls(tuple(pattern for name in every for pattern in _patterns(name, flag)), flag)

    @classmethod
    def of_panel_serve(cls) -> "Hosts":
        """Panel does not tell an app which names it was given, so they are read from its command line."""
        flag = "--allow-websocket-origin"
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        parser.add_argument(flag, action="append", default=[], dest="names")
        parser.add_argument("--address", default="")
        options, _ = parser.parse_known_args(sys.orig_argv[1:])
        return cls.of(options.address, options.names, flag)

    def allow(self, host: str) -> bool:
        """Whether a request with this Host header may be answered."""
        found = _HOST.fullmatch(host.lower())
        if found is None:
            return False
        return any(match_host(f"{found['name']}:{found['port'] or 80}", pattern) for pattern in self.patterns)
