"""How a node is wired. The commands, the role blocks and the sweeps all do it through here.

received -> receiver -- reports (and, in lockstep, requests) --> fusion
    sent ------^ ^---------------- predictions -------------------+
"""

from typing import Any

from ..plugins.loading import Given
from ..scenario import Scenario
from .receivers import correlation_estimator, passive_receiver

NodeReceiver = correlation_estimator | passive_receiver


def wire_node(
    graph: Any,
    scenario: Scenario,
    node: str | int,
    *,
    received: Any,
    sent: Any,
    fusion: Any,
    lockstep: bool,
    estimator: Given = None,
    equalizer: Given = None,
) -> NodeReceiver:
    """Makes a node's receiver, and connects it to its samples and to the fusion.

    Args:
        graph: The top block or hierarchy that holds the connections.
        scenario: The deployment.
        node: The node's name or index.
        received: The block, or (block, port), that gives the node's bursts.
        sent: Likewise what the anchor sent, or None. In passive mode only the anchor uses it.
        fusion: Takes "reports" and gives "predictions". A hierarchy passes itself, for its ports.
        lockstep: Whether the node waits for each burst's predictions, so that the run repeats.
        estimator, equalizer: Plug-ins. A node that knows what was sent has no use for the second.
    """
    receiver: NodeReceiver
    if sent is not None and (scenario.mode == "active" or scenario.node_index(node) == 0):
        receiver = correlation_estimator(scenario, node, estimator=estimator)
        graph.connect(sent, (receiver, 1))
    else:
        receiver = passive_receiver(scenario, node, estimator=estimator, equalizer=equalizer)
    graph.connect(received, (receiver, 0))
    for port in ("reports", "requests") if lockstep else ("reports",):
        graph.msg_connect(receiver, port, fusion, "reports")
    graph.msg_connect(fusion, "predictions", receiver, "predictions")
    return receiver


def decodes(receiver: NodeReceiver) -> bool:
    """Whether it has the ports "link" and "packets"."""
    return isinstance(receiver, passive_receiver)
