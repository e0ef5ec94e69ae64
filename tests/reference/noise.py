"""The textbook opening."""

import numpy as np


def running(reduce, trace, reach):
    return np.array([reduce(trace[max(i - reach, 0) : i + reach + 1]) for i in range(len(trace))])


def baseline(trace, reach, smoothing):
    return running(np.max, running(np.min, running(np.mean, trace, smoothing), reach), reach)
