"""What each hop of a route costs, and which uplink carries its answer."""

import numpy as np

from cdnlab.jit.decorator import compiled
from cdnlab.jit.marks import fixed, unchecked
from cdnlab.model.network import MS_PER_BYTE_AT_1_MBPS, ORIGIN, Network, routes_of, uplinks_mbps

_DELAY_MS, _MS_PER_BYTE = range(2)


@compiled
@unchecked
@fixed("_paths")
class Hops:
    """Askers are the surrogates, then the client groups. Servers are the surrogates, then the
    origins. A *stop* is a surrogate or ORIGIN, which stands for the asker's nearest.
    """

    def __init__(self, network: Network, overhead: float = 0.0) -> None:
        self._at_1_mbps = MS_PER_BYTE_AT_1_MBPS * (1 + overhead)
        self.surrogates = len(network.surrogates)
        self.processing_ms = network.processing_ms
        askers = self.surrogates + len(network.clients)
        self._paths = np.zeros((askers * (self.surrogates + 1), 2))
        self._origin_of = np.zeros(askers, dtype=np.int64)
        self.uplink_ms_per_byte = np.zeros(self.surrogates + len(network.origin_nodes))
        self.follow(network)

    def follow(self, network: Network) -> None:
        """Take in the links as they now are. This is plain Python."""
        routes = routes_of(network)
        self._origin_of[:] = routes.origin_of
        self._paths[:, _DELAY_MS] = routes.delay_ms.ravel()
        with np.errstate(divide="ignore"):
            self._paths[:, _MS_PER_BYTE] = self._at_1_mbps / routes.bandwidth_mbps.ravel()
            self.uplink_ms_per_byte[:] = self._at_1_mbps / uplinks_mbps(network)

    def delay_ms(self, asker: int, stop: int) -> float:
        return float(self._paths[self._path(asker, stop), _DELAY_MS])

    def ms_per_byte(self, asker: int, stop: int) -> float:
        return float(self._paths[self._path(asker, stop), _MS_PER_BYTE])

    def server(self, asker: int, stop: int) -> int:
        return int(self.surrogates + self._origin_of[asker]) if stop == ORIGIN else stop

    def _path(self, asker: int, stop: int) -> int:
        return asker * (self.surrogates + 1) + (self.surrogates if stop == ORIGIN else stop)
