"""The compiled loss functions of Frye-Jacobs and independent LGD."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.jit import jit
from .._numerics.kernel_math import CDF_RATIO_DOMAIN, compute_normal_cdf_ratio, ndtr
from .._numerics.random_draws import draw_betas
from .._numerics.validation import FloatArray
from .loss_model import Defaults, IndexArray

_CACHE_BLOCK_SIZE = 256  # defaults that fit in the L1 cache


@dataclass(frozen=True)
class ConditionalLossParameters:
    """The loss scale × Φ(x − k) / Φ(x), where x = intercept + slope z.

    `terms` has a row for each loan: intercept, slope, k and scale. This loss draws no random
    numbers, so the sampling kernel can accumulate it without listing the defaults.
    """

    terms: FloatArray

    def __call__(self, defaults: Defaults) -> FloatArray:
        losses = np.empty(len(defaults))
        terms = self.terms.ravel()
        fill_conditional_losses(terms, defaults.z, defaults.loan, defaults.scenario, losses)
        return losses


@dataclass(frozen=True)
class BetaLossParameters:
    """The loss ead × Beta(a, b), with arrays by loan."""

    ead: FloatArray
    a: FloatArray
    b: FloatArray

    def __call__(self, defaults: Defaults) -> FloatArray:
        stream = defaults._stream
        losses, stream.position = _draw_beta_losses(
            stream.position, self.ead, self.a, self.b, defaults.loan
        )
        return losses


@jit
def fill_conditional_losses(
    terms: FloatArray, z: FloatArray, loans: IndexArray, scenarios: IndexArray, out: FloatArray
) -> None:
    """Fill `out` with the `ConditionalLossParameters` of each default, given its flattened
    `terms`.
    """
    buffers = np.empty((3, _CACHE_BLOCK_SIZE))
    x, y, scale = buffers[0], buffers[1], buffers[2]
    for start in range(0, len(out), _CACHE_BLOCK_SIZE):
        loan = loans[start:]
        scenario = scenarios[start:]
        loss = out[start : start + _CACHE_BLOCK_SIZE]
        for i in range(len(loss)):
            row = np.int64(loan[i]) * 4
            probit = terms[row] + terms[row + 1] * z[scenario[i]]
            x[i] = probit
            y[i] = probit - terms[row + 2]
            scale[i] = terms[row + 3]
        out_of_range = 0
        for i in range(len(loss)):  # separate from the gathers above, so that it vectorises
            loss[i] = scale[i] * compute_normal_cdf_ratio(y[i], x[i])
            out_of_range |= (min(x[i], y[i]) < CDF_RATIO_DOMAIN[0]) | (
                max(x[i], y[i]) > CDF_RATIO_DOMAIN[1]
            )
        if out_of_range:
            for i in range(len(loss)):
                loss[i] = scale[i] * (ndtr(y[i]) / ndtr(x[i]))


@jit
def _draw_beta_losses(
    position: int, ead: FloatArray, a: FloatArray, b: FloatArray, loans: IndexArray
) -> tuple[FloatArray, int]:
    """Return the `BetaLossParameters` of each default, and the next unused position in the
    stream.
    """
    batch_a = np.empty(len(loans))
    batch_b = np.empty(len(loans))
    for i in range(len(loans)):
        batch_a[i] = a[loans[i]]
        batch_b[i] = b[loans[i]]
    losses, position = draw_betas(position, batch_a, batch_b)
    for i in range(len(loans)):
        losses[i] *= ead[loans[i]]
    return losses, position
