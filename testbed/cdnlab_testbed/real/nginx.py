"""nginx as a surrogate."""

import hashlib
import os
import struct
import time
from contextlib import suppress
from pathlib import Path
from string import Template

import cdnlab
from cdnlab_testbed.real.proxy import RealProxy

# A file has a record and the headers, and takes whole blocks.
_BYTES_PER_COPY = 600 + 2048
_KEYS_PER_MB = 4000
_HEADER = struct.Struct("Nqq")
"""How a cache file starts: its format, when it expires, and how long it may be served after."""
_FORMAT = 5
_LONG_S = 365 * 86_400


class _Template(Template):
    delimiter = "@"


_CONFIGURATION = _Template(
    r"""daemon off;
@user
worker_processes 1;
pid nginx.pid;
error_log stderr;

events {
    worker_connections 16384;
}

http {
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    proxy_cache_path cache keys_zone=cache:@{keys_mb}m inactive=1y use_temp_path=off@max_size;
    proxy_cache_path pinned keys_zone=pinned:@{keys_mb}m inactive=1y use_temp_path=off;

@upstreams
    # Cdn-Route lists the surrogates that are still to be tried.
    map $http_cdn_route $next {
        default origin;
@choices    }
    map $http_cdn_route $rest {
        "~^[^,]*, (?<later>.*)" $later;
    }
    map $http_cdn_pinned $zone {
        default cache;
        "~\b@name\b" pinned;
    }
    map $http_cdn_unfit $unfit {
        "~\b@name\b" 1;
    }
    # After a 304, the upstream headers are those of the stored copy, and say nothing of this fetch.
    map $upstream_cache_status $cache_status {
        HIT "@name; hit";
        STALE "@name; hit; detail=stale";
        UPDATING "@name; hit; detail=stale";
        REVALIDATED "@name; fwd=stale; fwd-status=304";
        EXPIRED "${upstream_steps}@name; fwd=@expired";
        MISS "${upstream_steps}@name; fwd=uri-miss";
        default "${upstream_steps}@name; fwd=bypass";
    }
    map $upstream_http_cache_status $upstream_steps {
        "" "";
        default "$upstream_http_cache_status, ";
    }

    server {
        listen @address:80 backlog=4096;
        keepalive_requests 1000000000;
        keepalive_timeout 1d;
        keepalive_time 1d;
        send_timeout 1d;
        client_header_timeout 1d;
        if_modified_since before;
        proxy_http_version 1.1;
        proxy_connect_timeout 1d;
        proxy_read_timeout 1d;
        proxy_hide_header Cache-Status;
        add_header Cache-Status $cache_status;

        location / {
            error_page 418 = @@pass;
            if ($http_cache_control ~ no-store) {
                return 418;
            }
@slicing            proxy_cache $zone;
            proxy_cache_key $uri$slice_range;
            proxy_no_cache $unfit;
            proxy_cache_revalidate @revalidate;
            proxy_cache_background_update on;
            proxy_cache_lock @lock;
            proxy_cache_lock_age 1d;
            proxy_cache_lock_timeout 1d;
            proxy_set_header Connection "";
            proxy_set_header Cdn-Route $rest;
            proxy_pass http://$next$request_uri;
        }

        location @@pass {
            proxy_set_header Connection "";
            proxy_set_header Cdn-Route $rest;
            proxy_pass http://$next$request_uri;
        }
    }
}
"""
)
_UPSTREAM = _Template("""\
    upstream @name {
        server @address:80 max_fails=0;
        keepalive 200;
        keepalive_requests 1000000000;
        keepalive_timeout 1d;
        keepalive_time 1d;
    }
""")
_SLICING = _Template("""\
            slice @chunk_bytes;
            proxy_set_header Range $slice_range;
""")


class Nginx(RealProxy):
    """It has no command to end a lifetime, so the time is changed in the copy's file."""

    suffix = "conf"

    def configuration(self) -> str:
        space, slices = self.space, self.plan.deployment.slices
        servers = {"origin": self.origin, **{peer.name: peer for peer in self.peers}}
        return _CONFIGURATION.substitute(
            name=self.host.name,
            address=self.host.address,
            user="user root;" if os.geteuid() == 0 else "",
            keys_mb=1 + len(self.plan.deployment.trace.catalog) // _KEYS_PER_MB,
            max_size=f" max_size={space.with_overhead(_BYTES_PER_COPY)}" * space.is_short,
            upstreams="".join(
                _UPSTREAM.substitute(name=name, address=server.address)
                for name, server in servers.items()
            ),
            choices="".join(f'        "~^{peer.name}\\b" {peer.name};\n' for peer in self.peers),
            slicing=_SLICING.substitute(chunk_bytes=slices.chunk_bytes) if slices else "",
            revalidate="on" if self.revalidates else "off",
            expired="stale" if self.revalidates else "uri-miss",
            lock="on" if self.coalesces else "off",
        )

    def command(self) -> list[str]:
        return ["nginx", "-p", str(self.folder), "-c", str(self.file)]

    def expire(self, item: int, grace: bool) -> None:
        with suppress(FileNotFoundError), self._file_of(item).open("r+b") as file:
            if _HEADER.unpack(file.read(_HEADER.size))[0] != _FORMAT:
                raise cdnlab.InputError(
                    "this nginx has another format of cache files than Debian 12's, so proxy=nginx "
                    "cannot follow the trace's lifetimes. Drop ttl, or use proxy=varnish."
                )
            file.seek(0)
            file.write(_HEADER.pack(_FORMAT, int(time.time()) - _LONG_S, 2 * _LONG_S * grace))

    def drop(self, item: int) -> None:
        self.expire(item, grace=False)

    def is_expired(self, item: int) -> bool:
        with suppress(FileNotFoundError), self._file_of(item).open("rb") as file:
            return bool(_HEADER.unpack(file.read(_HEADER.size))[1] < time.time())
        return False

    def doubt(self, stored_bytes: int) -> str | None:
        if stored_bytes <= self.space.cache_bytes:
            return None
        return (
            "nginx trims a full cache only every few seconds, so it held more than its capacity. "
            "For caches that fill up, use proxy=varnish"
        )

    def _file_of(self, item: int) -> Path:
        obj, span = self.plan.website.locate(item)
        key = self.plan.website.content.target(obj)
        if slices := self.plan.deployment.slices:
            key += f"bytes={span.start}-{span.start + slices.chunk_bytes - 1}"
        zone = "pinned" if item in self.space.pinned else "cache"
        return self.folder / zone / hashlib.md5(key.encode(), usedforsecurity=False).hexdigest()
