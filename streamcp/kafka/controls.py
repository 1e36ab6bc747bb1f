"""The group's mutes, acknowledgements and acceptances, in a topic that every process follows."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
from kafka.errors import KafkaError

from streamcp.config.kafka import KafkaConfig
from streamcp.controls import Control, Controls, ControlsUnavailableError, Mute
from streamcp.errors import UserError
from streamcp.kafka.client import clients
from streamcp.kafka.client.cluster import Cluster
from streamcp.kafka.client.following import Follower, read_all
from streamcp.kafka.topics.outputs import CONTROLS_SETTINGS

log = logging.getLogger(__name__)

_DECODER = msgspec.json.Decoder(Control)
_TIMEOUT = 10


class KafkaControls(Controls, Follower):
    """Follows the topic inside a `with` block. Outside one, `load` reads it once."""

    def __init__(self, config: KafkaConfig) -> None:
        Controls.__init__(self)
        Follower.__init__(self, config, config.controls_topic)

    def load(self) -> None:
        with self._explained("read"), Cluster(self._config) as cluster:
            if not cluster.describe(self._key.topic):  # a mute for a mistyped group holds nothing
                raise UserError(
                    f"topic {self._key.topic} does not exist at {cluster.address}; name the "
                    "workers' group with -c or --group, or start `streamcp run` first"
                )
            for entry in read_all(self._config, cluster, self._key.topic):
                self._take(*entry)

    def _take(self, key: bytes | None, value: bytes | None) -> None:
        try:
            self._note(_DECODER.decode(value or b""))
        except (ValueError, RecursionError):
            log.warning("passing over a message on %s that is no control", self._key.topic)

    def _start_over(self, was_deleted: bool) -> None:
        if was_deleted:
            log.warning("topic %s was deleted, and every mute with it", self._key.topic)
            self._forget()

    def _create(self, cluster: Cluster) -> None:
        cluster.ensure_beside(self._config.alerts_topic, self._key.topic, CONTROLS_SETTINGS)

    def _complain(self, error: UserError) -> None:
        log.warning("problems cannot be muted, acknowledged or accepted: %s", error)

    def _store(self, control: Control) -> None:
        subject = control.id if isinstance(control, Mute) else control.problem
        key, value = f"{control.__struct_config__.tag}/{subject}", msgspec.json.encode(control)
        with self._explained("write"):
            producer = clients.producer(self._config, max_block_ms=_TIMEOUT * 1000)
            try:
                producer.send(self._key.topic, value, key.encode(), partition=0).get(_TIMEOUT)
            finally:
                producer.close(timeout=0)

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except KafkaError as error:
            message = f"cannot {verb} topic {self._key.topic} ({error})"
            raise ControlsUnavailableError(message) from None
