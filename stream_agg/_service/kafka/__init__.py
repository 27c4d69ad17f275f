"""Kafka itself: connections, topics, transactions, and what we mend in aiokafka."""
