"""The constants of tuning."""

# A pole counts as stable if it decays at this share of the typical rate of its system.
DECAY = 1e-7
# Relative to the fastest pole, a decay below this could be rounding.
NOISE = 1e-13
# Rounding splits a multiple pole into ones whose condition numbers are above this.
MULTIPLE = 1e6
# So many of the worst poles, peaks or singular values steer a step.
MOST_POLES, MOST_PEAKS, MOST_DIRECTIONS = 4, 8, 3

# Partial fractions give the response if they lose no more than this factor to cancellation.
MODAL_CONDITION = 1e4
# The relative accuracy of the highest peak. That of a lower one is a share of its distance below.
PEAK_ACCURACY, LOWER_PEAK_ACCURACY = 1e-10, 1e-3
NEWTON_STEPS = 8
# The Hamiltonian looks for a new peak this far above the highest, and at most so often.
ABOVE, ROUNDS = 1e-8, 10
# An eigenvalue within this angle of the axis may be a crossing. A false one costs an evaluation.
NEAR_AXIS = 1e-2
# Peaks closer than this share of their distance to a pole are one.
SAME_PEAK = 0.05
# This many times faster than every pole, the response is as at infinity.
BEYOND_POLES = 1e4

# A response may equal its limit whatever the parameters, as a sensitivity is 1 at infinity.
LIMIT_ROUNDING = 1e-12
# The final check grants a limit this relative error, which is the accuracy of its own measures.
CHECK = 1e-6
# The limit of a passivity index is often 0, so it is also granted this share of the peak gain.
PASSIVITY_CHECK = 2 * ABOVE

# Only the best start is taken to the tolerance that was asked for. The others end when PACE steps
# have gained less than this share, or when CHASE times that gain would not reach the best value.
SCREENING, PACE, CHASE = 2e-3, 10, 5
# Of two points that are equal within the tolerance, the worse wins if so many times smaller.
SMALLER = 10.0
# Restarts end once so many starts have reached the best value within this share, or after RESTARTS.
AGREEING, AGREEMENT, RESTARTS = 4, 5e-3, 12
# Several starts may share a local minimum. Cheap ones go on to this effort, or twice RESTARTS.
LEAST_STEPS = 300
# A start that cannot be stabilised is replaced, so that up to this many run for each that counts.
ATTEMPTS = 4
# A random start is the first stable one of up to this many points.
DRAWS = 10
# The sizes of successive random starts, in units of the change that alters a loop by 100%.
SPREADS = (1.0, 10.0, 0.1, 100.0, 3.0, 0.3, 30.0, 0.01)
# The spread of a start round the best point, as a share of that point's distance from the first.
HOP = 0.5
# The first step from a random start, as a share of its spread. A long one would leave its basin.
FIRST_STEP = 0.1
# Gains beyond so many of those units have run away. The search within them gets so many steps.
MODERATE, MODERATE_STEPS = 100.0, 80
