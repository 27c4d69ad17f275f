"""What a reader knows of a record beyond its fields."""

from enum import Enum, auto

# The key that marks a record that a mapping has made, so that none is applied to it again.
MAPPED = "stream_agg"


class Mark(Enum):
    """Keys that are not text, so that no feed can hold them."""

    SENDER = auto()  # the sensor to assume where neither the record nor the mapping names one
    AROUND = auto()  # the fields of the document around the record
    SYSTEM = auto()  # the coordinate system of its position
    GEOMETRY_SYSTEM = auto()  # that of its `geometry` alone, or with none of its `coverage`
    FEATURE_ID = auto()  # its `id` is a GeoJSON feature's own, and not one of its properties
