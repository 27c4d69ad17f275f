"""The two kinds of trouble with Kafka: what passes, and what only a person can mend."""

AREA_FAILED = "area_failed"  # the one cause of a refusal that the engine does not give


class BrokerError(Exception):
    """Kafka cannot be reached, or will not do what is needed. The message is one line."""


class KeyNeededError(BrokerError):
    """A topic has turned out to be compacted."""

    def __init__(self, topic: str) -> None:
        super().__init__(f"the topic {topic} would lose data: set cleanup.policy=delete")
        self.topic = topic


class RefusedError(BrokerError):
    """Trying again will not help: somebody has to change a setting or a right."""
