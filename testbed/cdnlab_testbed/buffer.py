"""How much may wait at a link before it drops what comes."""

import re
import typing
from dataclasses import dataclass

import cdnlab

PACKET_BYTES, SEGMENT_BYTES = 1514, 1448
"""A full Ethernet frame, and the part of it that TCP fills with data."""
BYTES_PER_S_PER_MBPS = 125_000

_LEAST_PACKETS = 2
_EXAMPLES = 'Write a time, a size or a count, as in 50ms, 64kB or "100 packets".'


@dataclass(frozen=True)
class Buffer:
    """The limit of each direction of each link: a size, or what the link sends in a time."""

    size_bytes: int = 0
    time_s: float = 0.0

    @classmethod
    def parse(cls, written: object) -> "Buffer":
        text = str(written).strip()
        try:
            if packets := re.fullmatch(r"(.*?)\s*(?:p|pkts?|packets?)", text, re.IGNORECASE):
                buffer = cls(size_bytes=PACKET_BYTES * int(_read(cdnlab.Count, packets[1])))
            elif re.fullmatch(r".*[\d.]\s*(?:us|ms|s|min)", text, re.IGNORECASE):
                buffer = cls(time_s=_read(cdnlab.Seconds, text))
            else:
                buffer = cls(size_bytes=int(_read(cdnlab.Bytes, text)))
        except cdnlab.InputError:
            raise cdnlab.InputError(f'cannot read the buffer "{text}". {_EXAMPLES}') from None
        if not buffer.time_s and buffer.size_bytes < _LEAST_PACKETS * PACKET_BYTES:
            raise cdnlab.InputError(
                f'a buffer of "{text}" holds fewer than {_LEAST_PACKETS} packets. A plain number '
                f"counts bytes. {_EXAMPLES}"
            )
        return buffer

    def bytes_at(self, bandwidth_mbps: float) -> float:
        """Return its size on a link. However slow that is, a packet may wait for another."""
        size_bytes = self.size_bytes or self.time_s * bandwidth_mbps * BYTES_PER_S_PER_MBPS
        return max(size_bytes, _LEAST_PACKETS * PACKET_BYTES)


def bytes_in(time_ms: float, bandwidth_mbps: float) -> float:
    """Return what a link sends in a time."""
    return time_ms * bandwidth_mbps * (BYTES_PER_S_PER_MBPS / 1000)


def _read(quantity: object, text: str) -> float:
    """Read text as cdnlab reads a parameter of this type."""
    _, written = typing.get_args(quantity)
    return float(written.parse(text))
