"""The blocks that turn a node's samples into reports."""

from .. import _native, native_values
from ..scenario import Scenario


class correlation_estimator(_native.correlation_estimator):
    """Finds one node's paths. Input 0 is what it received, input 1 what the anchor sent."""

    def __init__(self, scenario: Scenario, node: str | int) -> None:
        index = scenario.node_index(node)
        super().__init__(
            native_values.waveform(scenario.waveform),
            native_values.search_settings(scenario, index),
            scenario.nodes[index].name,
            scenario.nodes[index].antennas,
        )
