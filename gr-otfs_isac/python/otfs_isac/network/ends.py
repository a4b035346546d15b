"""What each end does about the other's silence. Both take and give messages as dictionaries."""

import time
from collections import Counter, deque
from collections.abc import Callable

from ..errors import InputError, logger
from ..scenario import Scenario
from .sockets import Endpoint, KeyPath
from .wire import Fields, Wire

_POLL_S = 0.002
_BEATS_PER_TIMEOUT = 8


class _End:
    def __init__(
        self, scenario: Scenario, address: str, key: KeyPath, timeout_s: float, listens: bool
    ) -> None:
        if not 0.1 <= timeout_s <= 3600:
            raise InputError(f"timeout_s = {timeout_s}: must be from 0.1 to 3600")
        self._wire, self._timeout_s = Wire(scenario), timeout_s
        self._nodes = [node.name for node in scenario.nodes]
        self._endpoint = Endpoint(address, key, listens)
        self._beat_s = time.monotonic()
        self.counts: Counter[str] = Counter()

    def _is_time_to_beat(self) -> bool:
        if time.monotonic() - self._beat_s < self._timeout_s / _BEATS_PER_TIMEOUT:
            return False
        self._beat_s = time.monotonic()
        return True

    def _decoded(self, frames: list[bytes], decode: Callable[[bytes], Fields]) -> Fields | None:
        try:
            if len(frames) != 1:
                raise InputError("it has several parts")
            return decode(frames[0])
        except InputError as error:
            self.counts["refused_messages"] += 1
            if self.counts["refused_messages"].bit_count() == 1:  # ever more rarely
                logger.warning("a message from the network was refused: %s", error)
            return None

    def close(self) -> None:
        self._endpoint.close()


class NodeEnd(_End):
    """Sends a node's reports. While the fusion is silent, it answers the node's requests itself."""

    def __init__(self, scenario: Scenario, address: str, key: KeyPath, timeout_s: float) -> None:
        super().__init__(scenario, address, key, timeout_s, listens=False)
        self._heard_s: float | None = None
        self._is_connected = True
        self._request: Fields | None = None
        self._inbox: deque[Fields] = deque(maxlen=64)

    def send(self, fields: Fields) -> None:
        if "round" in fields:
            self._request = fields
        content = self._wire.encode(fields)
        while not self._endpoint.send(content, wait_s=0.05 if self._is_connected else 0):
            self._listen(0)
            if not self._is_connected:
                self.counts["unsent_reports"] += "round" not in fields
                return

    def _listen(self, wait_s: float) -> None:
        self._heard_s = self._heard_s or time.monotonic()
        for frames in self._endpoint.receive(wait_s):
            if fields := self._decoded(frames, self._wire.from_fusion):
                self._heard_s = time.monotonic()
                if "alive" not in fields:
                    self._inbox.append(fields)
        is_connected = time.monotonic() - self._heard_s < self._timeout_s
        if is_connected != self._is_connected:
            self._is_connected = is_connected
            lost = "the fusion does not answer: check that it runs, its address and the key"
            logger.warning("the fusion answers again" if is_connected else lost)

    def poll(self) -> list[Fields]:
        """The predictions that have come."""
        self._listen(_POLL_S)
        arrived = [self._inbox.popleft() for _ in range(len(self._inbox))]
        if request := self._request:
            asked = {key: request[key] for key in ("time_s", "round")}
            if not self._is_connected:
                nothing: Fields = {"delay_s": [], "doppler_hz": [], "covariance": []}
                arrived.append(asked | nothing | {"nodes": self._nodes})
            if any(all(one.get(key) == asked[key] for key in asked) for one in arrived):
                self._request = None
            elif self._is_time_to_beat():  # it shows that we live, and a new fusion needs it
                self._endpoint.send(self._wire.encode(request))
        return arrived


class FusionEnd(_End):
    """Gathers the nodes' reports. A silent node counts as ended until it speaks again."""

    def __init__(self, scenario: Scenario, address: str, key: KeyPath, timeout_s: float) -> None:
        super().__init__(scenario, address, key, timeout_s, listens=True)
        self._peers: dict[str, bytes] = {}
        self._heard_s: dict[str, float] = {}  # of the nodes that are awaited
        self._last: dict[str, tuple[bytes, object, object]] = {}
        self._silent: set[str] = set()
        self._finished: set[str] = set()

    @property
    def is_finished(self) -> bool:
        return len(self._finished) == len(self._nodes)

    def send(self, fields: Fields) -> None:
        content = self._wire.encode(fields)
        for peer in set(self._peers.values()):
            self._endpoint.send(peer, content)

    def poll(self) -> list[Fields]:
        """The reports and requests that have come, and an end for each node that fell silent."""
        arrived = []
        for peer, *frames in self._endpoint.receive(_POLL_S):
            fields = self._decoded(frames, self._wire.from_node)
            if fields and self._is_news(peer, fields):
                arrived.append(fields)
        if self._endpoint.refused_keys:
            self.counts["refused_keys"] = self._endpoint.refused_keys
        if self._is_time_to_beat():
            self.send({"alive": True})
        for node, heard_s in list(self._heard_s.items()):
            if time.monotonic() - heard_s > self._timeout_s:
                del self._heard_s[node]
                self._silent.add(node)
                self.counts["timeouts"] += 1
                logger.warning("%s: is silent, so the fusion goes on without it", node)
                arrived.append({"node": node, "end_of_stream": True})
        return arrived

    def _is_news(self, peer: bytes, fields: Fields) -> bool:
        node, now_s = fields["node"], time.monotonic()
        if not self._peers:  # the others have the timeout to appear, from now
            self._heard_s = dict.fromkeys(self._nodes, now_s)
        self._peers[node], self._heard_s[node] = peer, now_s
        self._finished.discard(node)
        if node in self._silent:
            self._silent.remove(node)
            self._last.pop(node, None)
            logger.warning("%s: is back", node)
        if "end_of_stream" in fields:
            del self._heard_s[node]
            self._finished.add(node)
        summary = peer, fields.get("time_s"), fields.get("round")
        is_repeated = "round" in fields and self._last.get(node) == summary
        self._last[node] = summary
        return not is_repeated
