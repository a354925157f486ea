"""The numbers that decide what a compressed workspace keeps, each with its reason."""

from typing import NamedTuple

ACCURACY = 0.008
"""The error of a limit that compression aims for. The rest of 1% is for the record's own error and for unseen signals."""
SHARE_WITHIN = 0.9
"""The share of the training signals whose limits must have that accuracy. The others may be twice as far off."""
TRAINING_SHAPES = 24
"""How many generated shapes are tried, and at most as many single bins. Each costs a limit of the full record."""
LARGE_SIGNAL_SHIFT = 0.05
"""A parameter that moves a signal by this share is kept, since a straight line would not follow it."""


class Tolerances(NamedTuple):
    """What one attempt at compression may leave out."""

    limit_error: float
    """The error of a limit that linearising the variations may cause."""
    nonlinearity: float
    """The most for a compressed factor: its relative width, times its shift in units of the bin's statistical error."""
    min_shift: float
    """A principal component with smaller shifts, in the same units, is left out."""


ATTEMPTS = (Tolerances(0.007, 0.1, 0.07), Tolerances(0.005, 0.04, 0.05), Tolerances(0.002, 0.01, 0.03))
"""From the smallest workspace to the most exact. The first that reaches `ACCURACY` is taken."""

VARIANCE_FLOOR = 0.1
"""Added to a bin's Poisson variance, so that a shift in an empty bin does not count without limit."""
MIN_SINGULAR_VALUE = 1e-6
"""Relative to each bin's total uncertainty. A smaller principal component is rounding."""
NORMAL_RANGE = 8.0
"""In σ. The bounds of a new unit Gaussian are this far out, where no fit goes."""
ROUNDING = 1e-9
"""Relative to the largest of its kind. A smaller shift is what subtraction leaves, and is not written."""
MIN_RESIDUAL_SLOPE = 1e-5
"""The share of a normalisation's slope that may be dropped once it is written as a plain factor."""
NORMFACTOR_TOLERANCE = 0.1
"""How far tuning may have taken a normalisation's slopes from those of a plain factor."""
MAX_LOG_SLOPE = 1.0
"""Of an exponential that is written as a normsys, per σ. Beyond it pyhf's interpolation no longer follows it."""

COSH_RATE = 0.1
"""The r in an SL's cosh(rθ) ≈ 1 + r²θ²/2. At θ = 2 the square is 0.3% off. A smaller r needs larger samples that cancel."""
MIN_SKEW = 1e-4
"""Of c/b in an SL's bθ + cθ². Below it a bin is written as linear, which saves two samples."""
MAX_SKEWED_BINS = 12
"""In one channel. A normsys has one size for a sample, so each skewed bin has samples of its own, and pyhf's work
grows with the most samples that any channel has."""
