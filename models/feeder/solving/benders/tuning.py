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
COARSE_RADIUS = 0.35
"""The same on the coarse scenarios, where a bad step costs little time."""
WARM_RADIUS = 0.03
"""The first trust region around an earlier or a coarse optimum, which is likely to be close."""

# The coarse scenarios.

COARSE_TOLERANCE = 0.7
"""Of the requested gap. The coarse optimum is only a start, so solving it more exactly is wasted."""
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
SECOND_RELAXATION_GAPS = 0.45
"""The tolerance before rounding again, if the first plan was far from the bound."""
LATER_RELAXATION_GAPS = 0.25
"""Divided by the number of the pass, so that the relaxation is solved exactly in the limit."""

# Which stage runs next, by the distance from the incumbent to the bound.

NEAR_GAPS = 2
"""Within this, the incumbent is improved and not replaced, so that an earlier plan's sites stay put."""
BOUND_FIRST_GAPS = 1.6
"""Within this, a better bound is likely to close the gap alone. Beyond it, the plan is more likely poor."""
KEEP_PLAN_GAPS = 1.4
"""Within this, the first pass does not round again, since a new plan would hardly be better."""
STALLED_BOUND_SHARE = 0.05
"""A pass that lifts the bound by less than this share of the open gap switches the kind of yearly MILP."""

# Rounding and local search. The counts of moves are multiplied by the number of the pass.

REPAIR_ROUNDS = 4
"""How often a rounded plan is improved on the cuts and screened for shed load, before it is priced."""
REPAIR_LEAST_GAIN_GAPS = 0.01
"""Smaller gains are within the error of the cuts."""
REPAIR_DONE_GAPS = 0.2
"""The repair ends once screening finds no more than this much cost that the cuts had missed."""
MOVE_LEAST_GAIN_GAPS = 0.005
"""A move that promises less is not worth solving subproblems for."""
RESIZING_MOVES = 6
"""Moves that add or remove a unit. A wrong total costs most, and a few moves mend it."""
COARSE_MOVES = 200
"""Moves between sites. Each gains little, so many are tried, on the cheap coarse scenarios."""
FULL_MOVES = 30
"""Moves of both kinds on the full scenarios, which are the slowest to try."""

# The Lagrangian bound. The counts of rounds are multiplied by the number of the pass.

ROUNDS_BEFORE_LOCAL_SEARCH = 3
"""The first rounds lift the bound most, and may make the local search needless."""
ROUNDS_AFTER_LOCAL_SEARCH = 4
"""A better incumbent leaves less for the bound to close, so it is worth a few more."""
FEW_SITES = 15
"""Up to this many sites, the yearly MILPs can afford an integer variable for each."""
PROBE_STEP = 0.35
"""New cuts are made this far towards the yearly optima: the slope holds further on, and less load is shed."""
PROBE_STAKE_GAPS = 0.1
"""The error that matters in those cuts. Groups whose cuts have been more exact are skipped."""
RESOLVE_GAPS = 0.05
"""If the new cuts raise the estimate by more than this, the multipliers are stale: solve the LP again."""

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
"""Without a plan, the coarse stage ends when this share of the time is left, since it gives no bound."""
PLAN_TIME_RESERVE = 0.35
"""Without a plan, the relaxation ends when this share of the time is left, to round and price one."""
USELESS_GAP = 0.2
"""If the time ends with a wider gap than this, `rough_bound` is worth one more pass over the scenarios."""
