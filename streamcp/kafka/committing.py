"""When to commit, and what goes into each transaction."""

import time
from collections.abc import Collection, Iterable

from kafka import ConsumerGroupMetadata

from streamcp.kafka.partition import Partition
from streamcp.kafka.reporting import Reporter
from streamcp.kafka.transactions import Message, Transactions

# Least seconds between commits, with and without events waiting.
_GAP_FOR_OUTPUT = 0.05
_GAP_FOR_OFFSETS = 1
_MESSAGES_PER_TRANSACTION = 4000  # but one partition's are never divided


class Committer:
    """Any error leaves the partitions ahead of what Kafka may hold: drop and restore them all."""

    def __init__(self, transactions: Transactions, max_age: float, reporter: Reporter) -> None:
        self._transactions = transactions
        self._max_age = max_age
        self._reporter = reporter
        self._last_commit = 0.0

    def commit_if_due(self, live: Collection[Partition], generation: ConsumerGroupMetadata) -> None:
        gap = _GAP_FOR_OUTPUT if any(p.has_output for p in live) else _GAP_FOR_OFFSETS
        if time.monotonic() - self._last_commit < gap:
            return
        moved = [p for p in live if p.has_output or p.position != p.committed]
        self._commit(moved, generation, with_snapshots=False)
        # Routine snapshots go afterwards and one at a time, so that alerts wait for them least.
        oldest_first = sorted(live, key=lambda partition: partition.snapshot_time)
        if due := next((p for p in oldest_first if p.snapshot_is_due(self._max_age)), None):
            self._commit([due], generation, with_snapshots=True)

    def hand_over(self, live: Iterable[Partition], generation: ConsumerGroupMetadata) -> None:
        """Leave the next owner nothing to replay."""
        ahead = [partition for partition in live if partition.is_ahead_of_snapshot]
        self._commit(ahead, generation, with_snapshots=True)

    def _commit(
        self, partitions: list[Partition], generation: ConsumerGroupMetadata, with_snapshots: bool
    ) -> None:
        together: list[Partition] = []
        messages: list[Message] = []
        snapshots = 0
        for partition in partitions:
            together.append(partition)
            messages += partition.output()
            if with_snapshots or partition.pipeline.must_snapshot:
                messages += partition.snapshot()
                snapshots += 1
            if len(messages) >= _MESSAGES_PER_TRANSACTION or partition is partitions[-1]:
                self._transact(together, messages, generation)
                self._reporter.metrics.snapshots.inc(snapshots)
                together, messages, snapshots = [], [], 0
        self._last_commit = time.monotonic()

    def _transact(
        self,
        partitions: list[Partition],
        messages: list[Message],
        generation: ConsumerGroupMetadata,
    ) -> None:
        metrics = self._reporter.metrics
        try:
            with metrics.commit_duration.time():
                offsets = {partition.key: partition.position for partition in partitions}
                self._transactions.commit(messages, offsets, generation)
        except Exception:
            metrics.commits.labels("failure").inc()
            raise
        metrics.commits.labels("success").inc()
        for partition in partitions:
            self._reporter.committed(partition, partition.mark_committed())
