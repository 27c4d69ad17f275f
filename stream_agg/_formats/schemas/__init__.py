"""Avro and protobuf, which cannot be read without a schema: from a registry, or from a file."""
