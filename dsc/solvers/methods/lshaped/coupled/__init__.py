"""Goals in which losses compete for the recourse, so that a bound on a mean ties the scenarios together.

The master gives each scenario a *budget* for each loss, and holds the measures as functions of those. A cut says that
a priced sum of one scenario's losses is at least so much. It knows nothing of weights and limits, and so serves every
goal over the same measures. Designs that keep to the limits come from mixing the plans of whole passes.
"""
