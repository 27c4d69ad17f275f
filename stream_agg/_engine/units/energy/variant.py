"""How much of the method runs, so that each part's worth can be measured."""

from enum import Enum


class Variant(Enum):
    DISTANCE = "distance"  # step 1 on distance and velocity; templates only name the result
    TEMPLATES = "templates"  # templates also choose the number of clusters
    SEVEN_STEPS = "seven-steps"  # templates also move members, through steps 2 to 5
