"""What a detector does to a trace: noise, detection limit, saturation, baseline and peak width.

For mzkern's own workflows; nothing here is public. Matrices are scans x ions, and a zero is a
drop-out: the ion was below the detection limit.
"""

from mzkern.signals.noise._baseline import baselines as baselines
from mzkern.signals.noise._limits import ceiling as ceiling, detection_limits as detection_limits
from mzkern.signals.noise._variance import (
    Noise as Noise,
    estimate_noise as estimate_noise,
    noise_of_stretches as noise_of_stretches,
)
from mzkern.signals.noise._width import (
    FWHM_PER_SIGMA as FWHM_PER_SIGMA,
    half_height_sigma as half_height_sigma,
    smooth_for_peaks as smooth_for_peaks,
    typical_sigma as typical_sigma,
)
