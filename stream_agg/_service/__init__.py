"""The Kafka service, with its metrics, health checks and logs."""
