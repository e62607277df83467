"""The constants of the design loop and its BFGS."""

# The loop has settled when this many losses in a row agree. BFGS is slow for a few at a kink.
WINDOW = 20

# Weak Wolfe conditions: the share of the promised decrease that a step must deliver, and the share
# of the slope that may be left at its end. The strong condition cannot be met at a kink.
DECREASE, CURVATURE = 1e-4, 0.9
# A line search multiplies the step by these until it has a bracket, and then bisects.
LONGER, SHORTER = 2.0, 0.25
TRIALS = 30
# A gain below this share of the loss is rounding.
ROUNDING = 1e-15
# A trial is not worth making if it promises less than this share of the stopping tolerance.
NEGLIGIBLE = 1e-3

# Kinks teach BFGS curvatures that are far too large once they are left, and its update corrects
# those only slowly. So where a step finds less curvature than expected, the whole estimate shrinks
# (Al-Baali's self-scaling), by at most this factor. Powell's damping has the same limit.
SHRINKAGE = 5.0
MOST_NUMBERS = 5000  # BFGS holds a square matrix, of 200 MB at this size

# A step aims so far inside a constraint that relative changes of this size leave it there.
CLEARANCE = 1e-8
# Each correction aims this share of the violation past the boundary. The first is usually enough,
# and the later ones are for a constraint whose slope vanishes there.
OVERSHOOTS = (0.1, 0.1, 1.0, 3.0, 10.0, 0.0)
# The search for a point that meets the constraints ends when their violation settles to this.
FEASIBILITY_TOLERANCE, FEASIBILITY_STEPS = 1e-6, 500

# The level of the losses gets a slight curvature, which shortens a step by at most 1 / this².
LEVEL = 30.0
# Half-spaces have no common point if it would be this much farther away than any one of them.
FAR = 1e6
