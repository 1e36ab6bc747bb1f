"""Which topics the configured inputs stand for."""

from streamcp.config import Config
from streamcp.kafka.cluster import Cluster, Topic


def find_inputs(config: Config, cluster: Cluster, *, strict: bool = True) -> dict[str, Topic]:
    """The input topics that exist. When `strict`, a named topic that is missing is an error."""
    names = [source.topic for source in config.inputs if source.topic]
    describe = cluster.require if strict else cluster.describe
    found = {name: describe(name) for name in names}
    if any(source.pattern for source in config.inputs):
        found |= {
            name: cluster.describe(name) for name in cluster.topics() if config.input_for(name)
        }
    return {name: topic for name, topic in found.items() if topic}
