"""The adaptive rule for one random intercept, with its derivatives in the coefficients and sigma.

The nodes move with the parameters: they are centred on the mode of u, which solves u = sigma T, and
their spread is 1 / sqrt(h), with h = 1 + sigma**2 S. Here T and S are the sums of a cluster's
scores and of its rows' information W. Arrays of derivatives have a row for each parameter.
"""

from typing import NamedTuple

import numpy as np

from smallsample.core.types import Floats
from smallsample.models.clustered.glmm_modes import Modes
from smallsample.models.clustered.rows import ClusteredRows
from smallsample.numerics.hermite import gauss_hermite


class Integral(NamedTuple):
    """A log-likelihood, its gradient and minus its Hessian, which is exact if ``defect`` is 0."""

    value: float
    gradient: Floats
    information: Floats = np.zeros(())
    defect: float = 0.0


def integral(
    rows: ClusteredRows, eta: Floats, sigma: float, modes: Modes, nodes: int, hessian: bool
) -> tuple[Integral, Floats | float]:
    """The rule for some clusters, and the slopes of their modes if those came with it."""
    if rows.family.canonical and (hessian or nodes == 1):
        return _exact_derivatives(rows, eta, sigma, modes, nodes)
    posterior = _posterior(rows, eta, sigma, modes, nodes)
    gradient = _gradient(rows, eta, sigma, modes, posterior)
    if not hessian:
        return Integral(posterior.value, gradient), 0.0
    defect = float(np.abs(posterior.defect).sum())
    return Integral(posterior.value, gradient, _louis_information(rows, posterior), defect), 0.0


class _Posterior(NamedTuple):
    """The integrand at the nodes of one block.

    ``slopes`` are the derivatives of its logarithm, times the nodes' shares. ``defect`` is the
    derivative of each log integral in the log of the rule's spread, which is 0 for an exact rule.
    """

    value: float
    defect: Floats  # (clusters,)
    slopes: Floats  # (clusters, nodes)
    u: Floats  # (clusters, nodes)
    shares: Floats  # (clusters, nodes)
    cluster_score: Floats  # (clusters, nodes)
    score: Floats  # (n, nodes)
    curvature: Floats  # (n, nodes)


def _posterior(
    rows: ClusteredRows, eta: Floats, sigma: float, modes: Modes, nodes: int
) -> _Posterior:
    points, log_weights = gauss_hermite(nodes)
    u = modes.centre[:, None] + modes.spread[:, None] * points
    at = rows.pointwise(eta[:, None] + rows.each(sigma * u))
    terms = rows.total(at.loglik) - u**2 / 2 + (log_weights + points**2 / 2)
    highest = terms.max(axis=1)
    shares = np.exp(terms - highest[:, None])
    sums = shares.sum(axis=1)
    shares /= sums[:, None]
    value = float((highest + np.log(sums * modes.spread)).sum())
    cluster_score = rows.total(at.score)
    slopes = shares * (sigma * cluster_score - u)
    defect = 1 + modes.spread * (slopes @ points)
    return _Posterior(value, defect, slopes, u, shares, cluster_score, at.score, at.observed)


def _gradient(
    rows: ClusteredRows, eta: Floats, sigma: float, modes: Modes, posterior: _Posterior
) -> Floats:
    """Return the posterior mean of the score, plus the effect of the moving centre and spread."""
    at, centre, spread, cluster = modes.rows, modes.centre, modes.spread, rows.cluster
    row_slope = at.expected * rows.family.information_slope(eta + sigma * centre[cluster], at)
    if rows.bounded:  # a row without weight may lie beyond the range
        row_slope[rows.weights == 0] = 0.0
    curvature, weight_slope = rows.total(at.observed), rows.total(row_slope)
    # Derivatives of the formula in the precision 1 / spread**2, and in the equation of the mode.
    by_precision = -0.5 * spread**2 * posterior.defect
    by_mode = (posterior.slopes.sum(axis=1) + by_precision * sigma**3 * weight_slope) / (
        1 + sigma**2 * curvature
    )
    by_eta = rows.weights * (
        np.einsum("ik,ik->i", rows.each(posterior.shares), posterior.score)
        - sigma * by_mode[cluster] * at.observed
        + sigma**2 * by_precision[cluster] * row_slope
    )
    by_sigma = (
        np.vdot(posterior.shares * posterior.u, posterior.cluster_score)
        + by_mode @ (rows.total(at.score) - sigma * curvature * centre)
        + by_precision @ (2 * sigma * rows.total(at.expected) + sigma**2 * weight_slope * centre)
    )
    return np.append(by_eta @ rows.matrix, by_sigma)


def _louis_information(rows: ClusteredRows, posterior: _Posterior) -> Floats:
    """Return the posterior mean of the curvature less the posterior variance of the score."""
    matrix, u, shares = rows.matrix, posterior.u, posterior.shares
    size = matrix.shape[1] + 1
    weighted = rows.each(shares) * posterior.curvature
    information = np.empty((size, size))
    information[:-1, :-1] = (matrix.T * (rows.weights * weighted.sum(axis=1))) @ matrix
    information[-1, :-1] = (
        rows.weights * np.einsum("ik,ik->i", weighted, u[rows.cluster])
    ) @ matrix
    information[:-1, -1] = information[-1, :-1]
    information[-1, -1] = np.vdot(rows.total(weighted), u**2)
    return information - _moments(_node_scores(rows, posterior), shares)[1]


def _exact_derivatives(
    rows: ClusteredRows, eta: Floats, sigma: float, modes: Modes, nodes: int
) -> tuple[Integral, Floats]:
    """`integral` under a canonical link, where the Hessian of the rule has a closed form."""
    u, at, weights, total = modes.centre, modes.rows, rows.weights, rows.sums
    shift, inverse = rows.each(u), modes.spread**2
    # W and its first two derivatives in the predictor.
    info = weights * at.expected
    slope = info * at.bend
    bend = slope * at.bend + info * rows.family.link.bend_slope(eta + sigma * shift)

    direct, scores = np.concatenate([rows.matrix.T, shift[None]]), rows.total(at.score)
    sums, pulls = total(info), total(direct * info)
    of_mode = -sigma * pulls
    of_mode[-1] += scores
    of_mode *= inverse
    of_eta = direct + rows.each(sigma * of_mode, 1)
    of_sum = total(of_eta * slope)
    of_log_h = sigma**2 * of_sum
    of_log_h[-1] += 2 * sigma * sums
    of_log_h *= inverse

    # The information is a sum over rows, ``whole``, and ``edge`` in sigma's row and column. The
    # value changes with the mode by ``by_mode``, and with the log of the spread by ``defect``.
    defect: Floats | float
    if nodes == 1:
        value = weights @ at.loglik - u @ u / 2 + np.log(modes.spread).sum()
        gradient = direct @ (weights * at.score) - of_log_h.sum(axis=1) / 2
        by_row, by_mode, defect = info, 0 * u, 1.0
        whole, edge = of_mode @ of_mode.T, -of_mode @ scores
    else:
        posterior = _posterior(rows, eta, sigma, modes, nodes)
        value, by_mode, defect = posterior.value, posterior.slopes.sum(axis=1), posterior.defect
        gradient, by_row, whole, edge = _over_nodes(
            rows, sigma, modes, posterior, of_mode, of_log_h * (-modes.spread / 2), of_eta
        )
        gradient -= of_log_h.sum(axis=1) / 2
        whole -= (of_log_h * ((defect - 1) / 4)) @ of_log_h.T

    # What the second derivatives of the mode and of log(h) add.
    by_h = defect * inverse / 2
    by_slope = sigma**2 * total(slope) * by_h
    through = (sigma * by_slope - by_mode) * inverse
    by_row = by_row + rows.each(sigma**2 * by_h) * bend - rows.each(sigma * through) * slope
    information = whole + (of_eta * by_row) @ of_eta.T - (of_log_h * (defect / 2)) @ of_log_h.T
    edge += of_sum @ (2 * sigma * by_h) - pulls @ through
    edge += of_mode @ (by_slope - 2 * sigma * sums * through)
    edge[-1] += sums @ by_h
    information[-1] += edge
    information[:, -1] += edge
    return Integral(float(value), gradient, information), of_mode


def _over_nodes(
    rows: ClusteredRows,
    sigma: float,
    modes: Modes,
    posterior: _Posterior,
    of_mode: Floats,
    of_spread: Floats,
    of_eta: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The nodes' mean slope, and their mean curvature less its variance: by row, whole and edge."""
    shares, points = posterior.shares, gauss_hermite(posterior.u.shape[1])[0]
    powers = np.array([np.ones(len(points)), points, points * points]).T
    # Each row's W, times 1, the node and its square, averaged over the nodes.
    info, first, second = (rows.each(shares) * posterior.curvature @ powers).T * rows.weights
    _, mean, square = (shares @ powers).T
    score, tilted, _ = (shares * posterior.cluster_score @ powers).T
    of_reach = sigma * of_spread  # the spread on the scale of the predictor
    of_reach[-1] += modes.spread
    cross = rows.sums(of_eta * first) @ of_reach.T
    cross += (of_mode * mean) @ of_spread.T
    whole = cross + cross.T + (of_reach * rows.sums(second)) @ of_reach.T
    whole += of_mode @ of_mode.T + (of_spread * square) @ of_spread.T
    slopes = _node_scores(rows, posterior)
    pull = sigma * posterior.cluster_score - posterior.u
    slopes += pull * (of_mode[:, :, None] + of_spread[:, :, None] * points)
    gradient, variance = _moments(slopes, shares)
    return gradient, info, whole - variance, -(of_mode @ score + of_spread @ tilted)


def _node_scores(rows: ClusteredRows, posterior: _Posterior) -> Floats:
    """The gradient (parameters, clusters, nodes) of the log integrand at nodes that stay put."""
    own = [rows.total(posterior.score * column[:, None]) for column in rows.matrix.T]
    return np.array([*own, posterior.u * posterior.cluster_score])


def _moments(slopes: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The posterior mean and covariance of the slopes at the nodes, summed over the clusters."""
    means = np.einsum("pjk,jk->pj", slopes, shares)
    deviations = ((slopes - means[:, :, None]) * np.sqrt(shares)).reshape(len(slopes), -1)
    return means.sum(axis=1), deviations @ deviations.T
