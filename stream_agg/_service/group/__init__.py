"""The consumer group: who does which job, and the watch on Kafka beside the jobs."""
