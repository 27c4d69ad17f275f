"""Reports in, pictures out. Nothing here knows of Kafka, files or the wall clock."""
