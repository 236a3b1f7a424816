"""Varnish as a surrogate."""

import socket
from string import Template

import cdnlab
from cdnlab_testbed.real.proxy import RealProxy

_BYTES_PER_COPY = 400
_LONG_S = 86_400
_PARAMETERS = {
    # By default a hit moves an object at most every 2 s, which makes a quick replay FIFO.
    "lru_interval": 0,
    "nuke_limit": 1_000_000,
    "http_gzip_support": "off",
    "thread_pools": 1,
    "thread_pool_min": 50,
    "vsl_space": "1M",
    "auto_restart": "off",
    **dict.fromkeys(("timeout_idle", "backend_idle_timeout", "send_timeout"), _LONG_S),
    **dict.fromkeys(("connect_timeout", "first_byte_timeout", "between_bytes_timeout"), _LONG_S),
    **dict.fromkeys(("cli_timeout", "idle_send_timeout"), _LONG_S),
}

_VCL = Template(
    r"""vcl 4.1;

import purge;

backend origin { .host = "$origin"; }
$backends
sub vcl_recv {
    # Lifetimes follow the trace's clock, so cdnlab says here when one is over.
    if (local.socket == "control") {
        if (req.method == "PURGE") {
            return (purge);
        }
        set req.hash_always_miss = req.method == "EXPIRE";
        return (hash);
    }
    if (req.http.Cache-Control ~ "no-store") {
        return (pass);
    }
    if (req.http.Cdn-Behind) {
        set req.grace = 0s;
    }
    set req.hash_ignore_busy = $ignore_busy;
}

sub vcl_hash {
    hash_data(req.url);
    return (lookup);
}

sub vcl_hit {
    if (req.method == "CHECK") {
        if (obj.ttl > 0s) {
            return (synth(200));
        }
        return (synth(410));
    }
    set req.http.Cdn-Step = "hit";
    if (obj.ttl <= 0s) {
        set req.http.Cdn-Step = "hit; detail=stale";
    }
}

sub vcl_miss {
    if (req.method == "EXPIRE" && req.http.Grace) {
        purge.soft(0s, 1y, 1y);
    } else if (req.method == "EXPIRE") {
        purge.soft(0s, 0s, 1y);
    }
    if (local.socket == "control") {
        return (synth(200));
    }
    set req.http.Cdn-Step = "fwd";
}

sub vcl_pass {
    set req.http.Cdn-Step = "fwd";
}

sub vcl_backend_fetch {
    if (bereq.is_bgfetch) {
        set bereq.http.Cdn-Behind = "yes";
    }
    # Cdn-Route lists the surrogates that are still to be tried.
    set bereq.backend = origin;
$choices    set bereq.http.Cdn-Route = regsub(bereq.http.Cdn-Route, "^[^,]*,? ?", "");
}

sub vcl_backend_response {
    if (beresp.status >= 500) {
        return (abandon);
    }
    # As in the simulator, an object is sent on once it has all arrived.
    set beresp.do_stream = false;
    set beresp.grace = 0s;
    set beresp.ttl = 1y;
    if (beresp.backend == origin) {
        set beresp.http.Cache-Status = "$name; fwd=";
    } else {
        set beresp.http.Cache-Status += ", $name; fwd=";
    }
    if (bereq.uncacheable) {
        set beresp.http.Cache-Status += "bypass";
    } else if (beresp.was_304) {
        set beresp.http.Cache-Status += "stale; fwd-status=304";
    } else if (bereq.http.If-None-Match) {
        set beresp.http.Cache-Status += "stale";
    } else {
        set beresp.http.Cache-Status += "uri-miss";
    }

    # This comes last, since it would make the fetch look like a pass above.
    if (bereq.http.Cdn-Unfit ~ "\b$name\b") {
        set beresp.uncacheable = true;
    } else if (bereq.http.Cdn-Pinned ~ "\b$name\b") {
        set beresp.storage = storage.pinned;
    } else if (!bereq.uncacheable) {
        set beresp.storage = storage.cache;
    }
}

sub vcl_deliver {
    if (req.http.Cdn-Step != "fwd") {
        set resp.http.Cache-Status = "$name; " + req.http.Cdn-Step;
    }
}
"""
)
_CHOICE = Template(
    r"""    if (bereq.http.Cdn-Route ~ "^$name\b") {
        set bereq.backend = $name;
    }
"""
)


class Varnish(RealProxy):
    suffix = "vcl"

    def configuration(self) -> str:
        return _VCL.substitute(
            name=self.host.name,
            origin=self.origin.address,
            backends="".join(
                f'backend {peer.name} {{ .host = "{peer.address}"; }}\n' for peer in self.peers
            ),
            choices="".join(_CHOICE.substitute(name=peer.name) for peer in self.peers),
            ignore_busy="false" if self.coalesces else "true",
        )

    def command(self) -> list[str]:
        size = f",{self.space.with_overhead(_BYTES_PER_COPY)}" if self.space.is_short else ""
        return [
            *("varnishd", "-F", "-j", "none", "-T", "none", "-n", str(self.folder / "work")),
            *("-a", f"{self.host.address}:80", "-a", f"control={self.folder / 'control'}"),
            *("-s", f"cache=malloc{size}", "-s", "pinned=malloc", "-f", str(self.file)),
            *(part for name, value in _PARAMETERS.items() for part in ("-p", f"{name}={value}")),
        ]

    def expire(self, item: int, grace: bool) -> None:
        self._control("EXPIRE", item, "Grace: yes\r\n" * grace)

    def drop(self, item: int) -> None:
        self._control("PURGE", item)

    def is_expired(self, item: int) -> bool:
        return self._control("CHECK", item).startswith(b"HTTP/1.1 410")

    def _control(self, method: str, item: int, headers: str = "") -> bytes:
        """Send a request that does not cross the emulated network, and return the status line."""
        try:
            with socket.socket(socket.AF_UNIX) as sock, sock.makefile("rb") as answer:
                sock.settimeout(self.plan.options.timeout_s)
                sock.connect(str(self.folder / "control"))
                target = self.plan.website.content.target(item)
                sock.sendall(f"{method} {target} HTTP/1.0\r\n{headers}\r\n".encode())
                return answer.readline()
        except OSError as error:
            raise cdnlab.PluginError(f"Varnish on {self.host.name} is gone: {error}") from None
