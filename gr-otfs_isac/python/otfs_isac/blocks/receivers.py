"""The blocks that turn a node's samples into reports."""

from .. import _native, native_values
from ..plugins.loading import Given
from ..plugins.nodes import passive_arguments, with_estimator
from ..scenario import Receiver, Scenario


class correlation_estimator(_native.correlation_estimator):
    """Finds one node's paths. Input 0 is what it received, input 1 what the anchor sent.

    Gives "reports", "requests" and "map", and takes "predictions".

    Args:
        scenario: The deployment.
        node: The node's name or index.
        estimator: A plug-in, as a class or as "FILE.py:CLASS", to use whatever the method.
    """

    def __init__(self, scenario: Scenario, node: str | int, *, estimator: Given = None) -> None:
        index = scenario.node_index(node)
        super().__init__(
            native_values.waveform(scenario.waveform),
            with_estimator(
                native_values.search_settings(scenario, index), estimator, scenario, index
            ),
            scenario.nodes[index].name,
            scenario.nodes[index].antennas,
        )

    def set_method(self, method: str) -> None:
        """Takes "refined" or "grid", from the next burst."""
        self._set_method(getattr(_native.search_method, Receiver(method=method).method))


class passive_receiver(_native.passive_receiver):
    """Finds one node's paths and the data, knowing only the pilot.

    Its ports are the correlation estimator's, without input 1, and also the equalizer's streams,
    "link" and "packets".

    Args:
        scenario: The deployment.
        node: The node's name or index.
        estimator, equalizer: Plug-ins, as a class or as "FILE.py:CLASS".
    """

    def __init__(
        self,
        scenario: Scenario,
        node: str | int,
        *,
        estimator: Given = None,
        equalizer: Given = None,
    ) -> None:
        index = scenario.node_index(node)
        name, antennas = scenario.nodes[index].name, scenario.nodes[index].antennas
        super().__init__(*passive_arguments(scenario, index, estimator, equalizer), name, antennas)

    def set_method(self, method: str) -> None:
        """Takes "refined" or "grid", from the next burst."""
        self._set_method(getattr(_native.search_method, Receiver(method=method).method))
