"""The GARMA as its definition reads, in plain Python."""

import numpy as np
import scipy.signal
import scipy.stats

LINKS = {
    "identity": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "inverse": (np.reciprocal, np.reciprocal),
}


def means(y, baseline, ar, ma, link):
    g, inverse = LINKS[link] if isinstance(link, str) else link
    linked, predicted = [], []
    for t, value in enumerate(np.asarray(y, float)):
        eta = baseline[t]
        eta += sum(c * (linked[t - j] - baseline[t - j]) for j, c in enumerate(ar, 1) if j <= t)
        eta += sum(c * (linked[t - j] - predicted[t - j]) for j, c in enumerate(ma, 1) if j <= t)
        predicted.append(eta)
        linked.append(eta if np.isnan(value) else g(value))
    return inverse(np.array(predicted, float))


def log_likelihood(y, baseline, ar, ma, shape, link, limit=0):
    dist = scipy.stats.gamma(
        shape, scale=means(np.where(y < limit, limit / 2, y), baseline, ar, ma, link) / shape
    )
    return np.nansum(np.where(y < limit, dist.logcdf(limit), dist.logpdf(y)))


def hessian(function, point, steps):
    """By central differences."""
    moves = np.diag(steps)

    def second_difference(a, b):
        return sum(i * j * function(point + i * a + j * b) for i in (1, -1) for j in (1, -1))

    return (
        np.array([[second_difference(a, b) for a in moves] for b in moves])
        / np.outer(steps, steps)
        / 4
    )


def gradient(function, point, steps):
    moves = np.diag(steps)
    return np.array([(function(point + h) - function(point - h)) / h.sum() / 2 for h in moves])


def projection(y, baseline, ar, ma, error_mean):
    """The best linear prediction of each log y, and the weights of all errors in what it misses.

    It is from the observed values before it, under the log link, by dense algebra.
    """
    start, count = np.argmin(np.isnan(y)), len(y)
    weights = scipy.signal.lfilter(np.r_[1, ma], np.r_[1, np.negative(ar)], np.eye(count), axis=0)
    weights[:, :start] = 0
    prior, seen = baseline + error_mean * weights.sum(axis=1), np.flatnonzero(~np.isnan(y))
    axes, triangle = np.linalg.qr(weights[seen].T)
    surprises = np.linalg.solve(triangle.T, np.log(y[seen]) - prior[seen])
    shares = weights @ axes * (seen < np.arange(count)[:, None])
    return prior + shares @ surprises, weights - shares @ axes.T


def marginal_dist(y, baseline, ar, ma, shape):
    """The gammas that match that prediction, by Minka's form of log(shape) - digamma(shape)."""
    bias = (3 * shape + 1) / (shape * (6 * shape + 1))
    centre, misses = projection(y, baseline, ar, ma, -bias)
    bias = bias * np.maximum((misses**2).sum(axis=1), 1)
    shapes = (3 - bias + np.sqrt((bias - 3) ** 2 + 24 * bias)) / (12 * bias)
    return scipy.stats.gamma(shapes, scale=np.exp(centre + bias) / shapes)
