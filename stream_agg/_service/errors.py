"""The two kinds of trouble with Kafka: what passes, and what only a person can mend."""


class BrokerError(Exception):
    """Kafka cannot be reached, or will not do what is needed. The message is one line."""


class RefusedError(BrokerError):
    """Trying again will not help: somebody has to change a setting or a right."""
