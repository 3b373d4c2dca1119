"""The finite-portfolio formulas, evaluated directly on a fine fixed grid."""

import numpy as np
from scipy.special import gammaln, log_ndtr, logsumexp, ndtri
from scipy.stats import norm


def compute_conditional_loss(z, *, n, pd, elgd, rho, sigma, a, loss, function="pdf", counts=None):
    """Compute the log of the pdf, cdf or sf of the loss rate over D ≥ 1, at each z."""
    d = np.arange(1, n + 1) if counts is None else counts
    probit = (ndtri(pd) + np.sqrt(rho) * z[:, None]) / np.sqrt(1 - rho)
    k = (ndtri(pd) - ndtri(pd * elgd ** (1 - a))) / np.sqrt(1 - rho)
    clgd = elgd**a * np.exp(log_ndtr(probit - k) - log_ndtr(probit))
    log_pmf = gammaln(n + 1) - gammaln(d + 1) - gammaln(n - d + 1)
    log_pmf = log_pmf + d * log_ndtr(probit) + (n - d) * log_ndtr(-probit)
    std = sigma * np.sqrt(d) / n
    z_score = (loss - d * clgd / n) / std
    if function == "pdf":
        return logsumexp(log_pmf - z_score**2 / 2 - np.log(std * np.sqrt(2 * np.pi)), axis=1)
    return logsumexp(log_pmf + log_ndtr(z_score if function == "cdf" else -z_score), axis=1)


def integrate_over_factor(log_f, low=-12.0, high=12.0, node_count=4001):
    """Compute log ∫ f(z) φ(z) dz by the trapezoid rule."""
    z = np.linspace(low, high, node_count)
    values = np.concatenate([log_f(batch) for batch in np.array_split(z, 1 + node_count // 50)])
    values += norm.logpdf(z)
    assert max(values[0], values[-1]) < values.max() - 20, "the grid does not cover the integrand"
    return logsumexp(values) + np.log(z[1] - z[0])
