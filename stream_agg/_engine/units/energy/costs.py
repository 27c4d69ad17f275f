"""The terms of the energy that a level's clusters minimise. Each is a weight of conflict.

Distances count in spans, and velocities in √(acceleration × span): the difference in speed that can
be undone within about one span. So no number here has a unit, and one set serves every level.
"""

# The conflict of a pair, from its mean squared distance and its mean squared difference in velocity
NEAR = 1.0
NEAR_SCALE = 0.06  # from about a quarter of a span, it is the ratio of distances that tells
FAR = 2.8
PACE = 2.7
PACE_SCALE = 0.065
CEILING = 4.0  # no moment counts as more than two spans apart, so that the past can be lived down
BLUR = 10.0  # how fast a position's variance takes away its say
CLASH = 4.0  # the most that types add, when no template holds both
OPPOSED = 200.0  # two known affiliations; finite, as spins must be

# A cluster
UNIT = 4.8
UNIT_BY_DISTANCE = 2.8  # the best for the variant in which no template keeps units small
MISSING = 1.4  # each empty slot
SURPLUS = 3.5  # each member with no slot
UNTYPED = 3.5  # each member, where the unit has no template
ALONE = 4.5  # an element in no unit

# A member in a slot, from the odds against its being of the slot's type
MISFIT = 0.6  # below 1, as sensors repeat their mistakes
MOST_MISFIT = 4.0
PLAUSIBLE = 2 * MISFIT  # odds of about 7 to 1; past this it is not shown as filling the slot
FAINT = 0.6  # with less than this share of the usual reports, its claim to a slot weakens
GHOST = 0.15  # an element that is less likely than this to be real joins no unit

# How far costs follow what a level has learned: its share of lone elements, and its usual templates
PRIOR_WEIGHT = 0.15

# What a change must gain
MARGIN = 0.12  # to upset standing units
OVERRULE = 1.0  # more, for a template to move a member against its distances
RETYPE = 0.5
