"""The numbers that decide what counts as an answer. They apply to the scaled problem, and so in any units.

Constants that only steer a search stand with that search.
"""

# What scaling makes of a typical variable and a typical row's terms. HiGHS's tolerances are absolute, near 1e-7, so
# this leaves nine digits below a value and seven above it before rounding reaches them.
TYPICAL = 64.0

# A row may be missed by this share of its terms,
ROW_SHARE = 1e-7
# or by this much, which is what HiGHS allows a MILP,
FEASIBLE = 1e-6
# unless that is more than this share of what the row demands: a small demand must still be met.
DEMAND_SHARE = 1e-3
# Below this a miss is rounding, whatever the row.
NEGLIGIBLE = 1e-9

# How far from a whole number a given design's integer may be.
WHOLE = 1e-6
# A bound on a measure may be passed by this share of the measure's gross size.
LIMIT_SHARE = 1e-6
CHANCE = 1e-8  # and a bound on a chance by this much

# Two sums of the same terms can differ by this share of those terms.
ROUNDING = 1e-13
# In a certificate, a sum this small beside its terms is zero: the solver's multipliers have about ten digits.
CANCELLED = 1e-9
# A bound that is this close to a design's cost, as a share of the cost's terms, equals it.
RESOLUTION = 1e-10
# Two solves' costs for one design are the same if they differ by this share of its terms.
SAME_COST = 1e-8
# A bound may pass a design's cost by this share of its terms, as the design may miss its rows. More refutes the bound.
CROSSING = 1e-6

# The absolute gap where the user gives none, in units of a cheap variable's cost: a millionth, or for a model in
# large units as little as can be told from rounding.
ABSOLUTE_GAP, FINEST_ABSOLUTE_GAP = 1e-6, 1e-8
