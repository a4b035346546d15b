"""The base of the blocks that are made of other blocks."""

from collections.abc import Sequence
from typing import Any

from gnuradio import gr


def _signature(item_sizes: Sequence[int]) -> Any:
    return gr.io_signature.makev(len(item_sizes), len(item_sizes), list(item_sizes) or [0])


class Hierarchy(gr.hier_block2):  # type: ignore[misc]
    """A hierarchical block with streams of these item sizes, in bytes."""

    def __init__(self, name: str, input_sizes: Sequence[int], output_sizes: Sequence[int]) -> None:
        super().__init__(name, _signature(input_sizes), _signature(output_sizes))

    def offer(self, block: Any, *ports: str) -> None:
        """Makes an inner block's message outputs this one's. Without a block, they are silent."""
        for port in ports:
            self.message_port_register_hier_out(port)
            if block is not None:
                self.msg_connect(block, port, self, port)

    def accept(self, block: Any, *ports: str) -> None:
        """The same for message inputs."""
        for port in ports:
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, block, port)
