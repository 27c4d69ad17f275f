"""Pictures in SQLite or PostgreSQL: the recorder that writes them, and the reader for the map.

An area's ticks are stored in blocks of 64, and in two forms. `packing` keeps all of each picture,
as its differences from the one before. `legs` keeps the positions where plain SQL can read them.
"""
