"""One Gaussian measurement of μ, for which every answer has a closed form (arXiv:1007.1727, section 3.7)."""

import numpy as np
from scipy.stats import norm

from tests.counting import sl

SIGMAS = np.arange(-2, 3)


def measured(mu_hat, sigma):
    """Of the variance of 25 events², 9 is the background's and 16 the count's."""
    return sl(5 / sigma, 100, 9, 100 + 5 * mu_hat / sigma, statistical_covariance=np.array([[16.0]]))


def limit_of(mu_hat, sigma, cl=0.95):
    return mu_hat + sigma * norm.isf((1 - cl) * norm.cdf(mu_hat / sigma))


def band_of(sigma, cl=0.95):
    return limit_of(SIGMAS * sigma, sigma, cl)


def cls_of(mu, mu_hat, sigma):
    """Below the best fit q̃μ is 0, as it would be if the best fit were μ."""
    seen = np.minimum(mu_hat, mu)
    return norm.cdf((seen - mu) / sigma) / norm.cdf(seen / sigma)


def expected_cls_of(mu, sigma):
    return norm.cdf(SIGMAS - mu / sigma) / norm.cdf(SIGMAS)
