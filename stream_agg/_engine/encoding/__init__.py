"""Entities from arrays straight to JSON or msgpack, in the bytes that msgspec would write."""
