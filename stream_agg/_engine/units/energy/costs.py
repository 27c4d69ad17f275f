"""The terms of the energy that a level's clusters minimise. Each is a weight of conflict.

Distances count in spans, and velocities in √(acceleration × span): the difference in speed that can
be undone within about one span. So no number here has a unit, and one set serves every level.
Those with no other origin beside them were tuned for F1 on simulated and recorded scenarios.
"""

# The conflict of a pair, from its mean squared distance and its mean squared difference in velocity
NEAR = 1.1
NEAR_SCALE = 0.06  # from about a quarter of a span, it is the ratio of distances that tells
FAR = 2.8
BEYOND = 4.0  # added to that, past one span
PACE = 2.8
PACE_SCALE = 0.03
CEILING = 4.0  # no moment counts as more than two spans apart, so that the past can be lived down
BLUR = 10.0  # how fast a position's variance takes away its say
CLASH = 4.0  # the most that types add, when no template holds both
OPPOSED = 200.0  # two known affiliations; finite, as spins must be
TWO_REPORTS = 3.0  # two reports of whole units are held to more, as no slot limits how many join

# Strangers: passers-by do not hold their distance
STRANGE = 3.0  # the weight of the log odds that a pair are such
MOST_STRANGE = 8.0
PASSING = 0.25  # the usual difference in speed between them

# What a level learns about loners, and where that starts
USUAL_LONERS = 0.1  # the share of all elements
WARY = 0.6  # the share of a type that has hardly been seen,
WARY_COUNT = 1.0  # which counts as this many sightings
IMAGINED_LONERS = 2.0  # spread evenly over the types
FEWEST_LONERS = 0.3  # a type with a smaller share is never suspected
WEAK = 0.45  # the members of a unit that fits worse count as loners
BELONG = 0.2  # and those of any other count at least this much, however weak their bonds

# What it learns about members' distances
USUAL_SLACK = 0.03  # how much they vary
LEAST_SLACK = 0.01
MOST_SLACK = 0.3
USUAL_DRIFT = 0.05  # the median `drift` at which the slack settles
USUAL_UNSTEADY = 0.1  # the share of members that drift as passers-by do
LEAST_UNSTEADY = 0.02
WITNESSES = 2.0  # imagined members, who vote for no change

# An element that is fading from sight stays in its unit: where it is by now is only a guess
FADED = 10.0  # its conflict with all others, in full
FADING_FROM = 0.35  # in windows since it was seen
FADING_FOR = 0.25

# A bond, from 0 to 1, is what a member has earned by keeping with its unit
CLOSE = 3.0  # the conflict of members about 0.6 spans apart; a bond eases only what lies above
BOND = 4.0  # a full one divides that by 1 + this
BOND_GAIN = 2.0  # for each window in which it holds its distances
BOND_PACE = 0.25  # the squared difference in velocity that wears it out in a window
LOYAL = 3.0  # the most that two members of full loyalty conflict, however far apart they are

# A cluster
UNIT = 5.2
UNIT_BY_DISTANCE = 2.8  # the best for the variant in which no template keeps units small
MISSING = 1.4  # each empty slot
SURPLUS = 5.0  # each member with no slot
UNTYPED = 3.5  # each member, where the unit has no template
ALONE = 5.3  # an element in no unit
ALONE_ON_CALL = 4.6  # the most for one that may belong directly to a unit further up,
PROXY_ALONE = 3.5  # and for its proxy
UNSEEN_PARTS = 2.0  # a unit that is known only from reports of the whole
UNTYPED_REPORT = 6.0  # such a report, in a unit with no template

# Where units are worn, a remnant is no surprise, and distances decide more than numbers do
FRESH, WORN = (UNIT, MISSING, ALONE), (2.2, 0.2, 1.9)

# Corrections are evidence of mass near 1
DISOBEY = 100.0  # an attached member that is not with most of its unit
ATTACHED = 1.0  # the most that such a member conflicts with the others
FORCED = 2.0  # the most that a retyping adds; any more, and the unit would break up to escape it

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
