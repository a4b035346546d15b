"""The blocks that carry reports and predictions between computers."""

from collections import Counter

from .. import _native, messages
from ..network.ends import FusionEnd, NodeEnd
from ..network.sockets import DEFAULT_ADDRESS, KeyPath
from ..scenario import Scenario

DEFAULT_TIMEOUT_S = 3.0


class _link(_native.message_pump):
    def __init__(self, name: str, end: NodeEnd | FusionEnd, taken: str, given: str) -> None:
        told: Counter[str] = Counter()

        def status() -> messages.Outbox:
            if end.counts == told:
                return []
            told.update(end.counts - told)
            return [("status", messages.encode({"node": name, **told}))]

        def on_message(_: str, message: messages.Message) -> messages.Outbox:
            with messages.reading(message, taken) as fields:
                end.send(fields)
            return []

        def poll(inputs_have_ended: bool) -> messages.Outbox | None:
            if end.is_finished if isinstance(end, FusionEnd) else inputs_have_ended:
                return None
            return [*((given, messages.encode(fields)) for fields in end.poll()), *status()]

        def on_end() -> messages.Outbox:
            end.close()
            return status()

        super().__init__(name, [taken], [given, "status"], on_message, poll, on_end)


class node_link(_link):
    """Stands in for a fusion sink on another computer: takes "reports", gives "predictions".

    Args:
        scenario: Both ends must have the same waveform and nodes.
        address: The fusion's, as "tcp://HOST:PORT".
        key: A file from `otfs-isac key`. Any address but loopback needs one.
        timeout_s: The silence after which the other end counts as gone.
    """

    def __init__(
        self,
        scenario: Scenario,
        address: str = DEFAULT_ADDRESS,
        *,
        key: KeyPath = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
    ) -> None:
        super().__init__(
            "node_link", NodeEnd(scenario, address, key, timeout_s), "reports", "predictions"
        )


class fusion_link(_link):
    """Stands in for the nodes on other computers: gives "reports", takes "predictions".

    Args:
        scenario: Both ends must have the same waveform and nodes.
        address: The fusion's, as "tcp://HOST:PORT".
        key: A file from `otfs-isac key`. Any address but loopback needs one.
        timeout_s: The silence after which the other end counts as gone.
    """

    def __init__(
        self,
        scenario: Scenario,
        address: str = DEFAULT_ADDRESS,
        *,
        key: KeyPath = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
    ) -> None:
        super().__init__(
            "fusion_link", FusionEnd(scenario, address, key, timeout_s), "predictions", "reports"
        )
