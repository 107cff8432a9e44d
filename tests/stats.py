"""The suite's statistical checks. Each is wrongly False with probability FALSE_ALARM at most.

Samples have a row per independent replicate, and may have a column per quantity. A test asserts a
check, and its twin asserts that the check fails when a rate is a few percent off.
"""

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-4


def _columns(samples):
    samples = np.asarray(samples, dtype=float)
    assert np.isfinite(samples).all()
    return samples.reshape(len(samples), -1)


def _squared_error(samples):
    return samples.var(axis=0, ddof=1) / len(samples)


def within_error(difference, standard_error, degrees_of_freedom, false_alarm=FALSE_ALARM):
    """Whether differences, each with its standard error, could all be 0."""
    limit = stats.t.isf(false_alarm / (2 * np.size(difference)), degrees_of_freedom)
    return bool(np.all(np.abs(difference) <= limit * np.asarray(standard_error) + 1e-12))


def has_mean(samples, expected, expected_error=0.0):
    """`expected_error` is the standard error of a reference that was itself simulated."""
    samples = _columns(samples)
    error = np.sqrt(_squared_error(samples) + np.ravel(expected_error) ** 2)
    return within_error(samples.mean(axis=0) - np.ravel(expected), error, len(samples) - 1)


def same_distribution(first, second):
    """Whether two samples agree in each column's mean, and by Kolmogorov and Smirnov's test."""
    first, second = _columns(first), _columns(second)
    error = np.sqrt(_squared_error(first) + _squared_error(second))
    freedom = min(len(first), len(second)) - 1
    means = within_error(first.mean(axis=0) - second.mean(axis=0), error, freedom, FALSE_ALARM / 2)
    shapes = stats.ks_2samp(first, second, axis=0, method="asymp").pvalue
    return means and bool(np.all(shapes > FALSE_ALARM / (2 * first.shape[1])))


def follows(values, cdf):
    """Whether independent values come from a continuous distribution."""
    return bool(stats.kstest(values, cdf).pvalue > FALSE_ALARM)


def has_frequencies(counts, weights):
    """Whether counts of independent outcomes are in proportion to weights."""
    counts, weights = np.ravel(counts), np.ravel(weights) / np.sum(weights)
    below = stats.binom.cdf(counts, counts.sum(), weights)
    above = stats.binom.sf(counts - 1, counts.sum(), weights)
    return bool(np.minimum(below, above).min() > FALSE_ALARM / (2 * len(counts)))
