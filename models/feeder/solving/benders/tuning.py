"""The constants that steer the stages of the decomposition.

They decide how soon the gap closes, and which of the plans within the gap is found. None of them affects
whether a cost or a bound is true. They are empirical, so judge a change by benchmarks/feeder.py.

A name that ends in _GAPS is a multiple of the working gap, the gap in money that the search now aims at.
A radius is a share of each site's max_units.
"""

# The working gap.

FIRST_GAP = 0.001
"""A narrower gap than this is approached in steps, or the first stage would use up the time."""
GAP_STEP = 0.7
"""Each such step aims at this share of the gap that is still open."""
SMALLEST_GAP = 1e-9
"""No tolerance is a smaller share of the cost than this, since the LPs are no more exact."""

# The starting point.

START_SHARE = 0.4
"""Of each site's max_units. With some of everything, little load is shed, and subproblems solve quickly."""
START_REACTIVE_SHARE = 0.7
"""Capacitors start at this share of the peak reactive load, since more would only raise the voltage."""
START_MOST_CAPACITOR_SHARE = 0.8
"""Of max_units, which leaves the first steps room in both directions."""
COLD_RADIUS = 0.2
"""The first trust region around that guess."""
WARM_RADIUS = 0.03
"""The first trust region around an earlier or a coarse optimum, which is likely to be close."""

# The coarse scenarios.

COARSE_TOLERANCE = 0.7
"""Of the requested gap. The coarse optimum is only a start, so solving it more exactly is wasted."""
COARSE_QUIET_STEPS = 3
"""The coarse stage ends when so many steps together have gained less than that tolerance..."""
COARSE_OVERRATING = 5
"""...and the next promises less than this multiple of it. The cuts promise much more than a step achieves."""
MARGIN_STEP = 0.12
"""Of max_units: the grid capacity added at a time where the full scenarios shed load."""
MARGIN_LEAST_SAVING = 0.002
"""Of the total cost. A step that saves this much in one year is a sign that load is shed in bulk."""
MARGIN_ROUNDS = 4
"""Each round solves the stressed subproblems again. The trust region mends what is left."""

# The LP relaxation. The part of the gap that it leaves unused is what integrality may cost.

MOST_RELAXATION_STEPS = 60
"""In one stage, so that slow convergence cannot keep the other stages from their turn."""
FIRST_RELAXATION_GAPS = 0.7
"""The first tolerance is loose, since rounding often closes the gap from there."""
LATER_RELAXATION_GAPS = 0.12
"""Divided by the number of the pass. What the relaxation lacks, the Lagrangian bound on its duals lacks
too.
"""
RELAXATION_SHARE = 0.35
"""The first pass solves it further only if its own gap is at least this share of what is still to be
closed.
"""

# Which stage runs next, by the distance from the incumbent to the bound.

NEAR_GAPS = 2
"""Within this, the incumbent is improved and not replaced, so that an earlier plan's sites stay put."""
KEEP_PLAN_GAPS = 1.4
"""Within this, the first pass does not round again, since a new plan would hardly be better."""
STALLED_BOUND_SHARE = 0.05
"""A pass that lifts the bound by less than this share of the open gap switches the kind of yearly MILP."""
MOST_TURNS = 20
"""Of all three together, times the number of the pass."""
SLOW_TURN_SHARE = 0.03
"""Of what is still to be closed, divided by the number of the pass. The turns end when none gains that
much.
"""
PROMISING_SHARE = 0.5
"""Of what is still to be closed. If the relaxation promises this much, the local search waits..."""
WAITING_SHARE = 0.1
"""...for as long as the bound gains more than this share in a turn."""
GAIN_MEMORY = 0.5
"""A turn counts as gaining at least this share of the one before, so that one bad turn does not end them."""

# Diving, rounding and local search.

LUMPY_SITES = 6
"""An asset with up to this many sites is rounded first, and is integer at each site in the yearly MILPs."""
DIVE_STEPS = 4
"""Times the number of the pass: the most steps in which the other assets adapt to the lumpy ones."""
DIVE_GAPS = 0.15
"""Divided by the number of the pass. They have adapted once the next step promises less."""
REPAIR_ROUNDS = 4
"""How often a rounded plan is improved on the cuts and screened for shed load, before it is priced."""
REPAIR_LEAST_GAIN_GAPS = 0.01
"""Smaller gains are within the error of the cuts."""
REPAIR_DONE_GAPS = 0.2
"""The repair ends once screening finds no more than this much cost that the cuts had missed."""
MOVE_LEAST_GAIN_GAPS = 0.005
"""A move that promises less is not worth solving subproblems for."""
MOVES_PER_TURN = 12
STEPS_PER_TURN = 3
"""So many moves, or steps of the relaxation, take about as long as one round of the Lagrangian bound."""

# The Lagrangian bound.

ROUNDS_PER_RELAXATION = 4
"""Thorough rounds go back to the relaxation's duals this often, since new cuts have changed those."""
UNLINKED_GAIN_SHARE = 0.3
"""The units' costs stay the multipliers if they gain this share of what the relaxation's duals did."""
FEW_SITES = 15
"""Up to this many sites, the yearly MILPs can afford an integer variable for each."""
PROBE_STEP = 0.35
"""New cuts are made this far towards the yearly optima: the slope holds further on, and less load is shed."""
INTEGER_PROBE_STEP = 0.6
"""The same for the sites that are integer there. Thorough rounds go all the way, so that their cuts become
exact.
"""
PROBE_STAKE_GAPS = 0.1
"""The error that matters in those cuts. Groups whose cuts have been more exact are skipped."""

# Branch and bound.

SMALL_MASTER_SIZE = 60
"""Up to this many years x sites, solving the integer master is quicker than any way round it."""
SMALL_MASTER_NODES = 10_000
"""The node limit for such a master, in case it proves hard after all."""
NODE_WORK = 200_000
"""Nodes x years x sites. A node of a larger master takes longer, so it gets fewer."""
NODE_GROWTH = 4
"""Each pass multiplies the node limit by this, so that branching closes any gap in the end."""
FEWEST_NODES = 5
"""Before that growth, so that the largest masters branch too."""
MOST_NODES = 10**9
"""HiGHS takes the limit as a 32-bit integer."""

# When time runs short.

COARSE_TIME_RESERVE = 0.7
"""The coarse stage ends when this share of the time is left, since it gives no bound."""
PLAN_TIME_RESERVE = 0.35
"""Without a plan, the relaxation and the dive end when this share of the time is left, to round and price
one.
"""
USELESS_GAP = 0.2
"""If the time ends with a wider gap than this, `rough_bound` is worth one more pass over the scenarios."""
