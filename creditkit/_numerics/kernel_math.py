"""exp, log, Φ and Φ⁻¹ for use inside kernels.

The C library's versions are scalar calls. These are plain arithmetic, so the compiler can vectorise
a loop over them. Outside a kernel, use NumPy's and SciPy's.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, factorial

from .jit import define_llvm_intrinsic, inline

_LN2 = math.log(2)
_FLOAT_ROUNDING_OFFSET = 2.0**52  # adding it rounds a number to an integer in the low mantissa bits
_FLOAT64_BITS_OF_ONE, _FLOAT64_BITS_OF_SQRT_HALF, _FLOAT64_BITS_OF_ROUNDING_OFFSET = np.array(
    [1, math.sqrt(0.5), _FLOAT_ROUNDING_OFFSET]
).view(np.uint64)
_MANTISSA_BIT_COUNT = np.uint64(52)
_EXP_TAYLOR_COEFFICIENTS = tuple(1 / factorial(np.arange(12, -1, -1)))
_ATANH_TAYLOR_COEFFICIENTS = tuple(1 / np.arange(19.0, 0, -2))

# Φ(−x) exp(x²/2) (x + 4) is smooth in t = (x − 4) / (x + 4), which runs from −1 to 1.
_MILLS_RATIO_COEFFICIENTS = tuple(
    Chebyshev.interpolate(lambda t: 4 / (1 - t) * erfcx(math.sqrt(8) * (1 + t) / (1 - t)), 21)
    .convert(kind=Polynomial)
    .coef[::-1]
)

# fmt: off
# Φ(x) exp(x²/2) in this range, as a ratio fitted by least squares to a relative 1e-13.
CDF_RATIO_DOMAIN = -8.0, 1.0
_SCALED_NORMAL_CDF_COEFFICIENTS = (
    (-1.3660034745351745e-05, 0.0003339273963686287, -0.0037751166043281923, 0.025543660787782963,
     -0.11196263902375593, 0.3206282243549178, -0.5645105178431054, 0.4999999999999635),
    (3.424067698438561e-05, -0.0008370289525797305, 0.009497138505190472, -0.06486395398835247,
     0.2900633140463303, -0.8658465418136657, 1.6787046742711358, -1.926905596489497, 1.0),
)
# The numerators and denominators of Wichura (1988), algorithm AS 241.
_PROBIT_CENTRAL_COEFFICIENTS = (
    (2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665),
    (5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
)
_PROBIT_TAIL_COEFFICIENTS = (
    (0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
    (1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
)
_PROBIT_FAR_TAIL_COEFFICIENTS = (
    (2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
     0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103),
    (2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
     0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0),
)
# fmt: on


def _emit_polynomial_llvm_ir(typing_context: Any, coefficients: Any, x: Any) -> Any:
    """Emit Horner's rule unrolled, since an inner loop would prevent vectorisation.

    Odd and even powers are summed separately, which halves the dependency chain.
    """
    from numba.core import cgutils, types

    def generate_llvm_ir(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def emit_horner_instructions(terms: list[Any], point: Any) -> Any:
            total = terms[0]
            for term in terms[1:]:
                product = builder.fmul(total, point, flags=["contract"])
                total = builder.fadd(product, term, flags=["contract"])
            return total

        terms = cgutils.unpack_tuple(builder, arguments[0])
        square = builder.fmul(arguments[1], arguments[1])
        odd_and_even = [
            emit_horner_instructions(terms[start::-2][::-1], square) for start in (-2, -1)
        ]
        return emit_horner_instructions(odd_and_even, arguments[1])

    return types.float64(coefficients, types.float64), generate_llvm_ir


# polynomial(coefficients, x) takes a tuple of coefficients, highest power first.
evaluate_polynomial: Callable[..., float] = define_llvm_intrinsic(_emit_polynomial_llvm_ir)


@inline
def _compute_exp_unchecked(x: float) -> float:
    """Compute eˣ = 2ⁿ eʳ with |r| ≤ ln 2 / 2, for |x| < 708."""
    shifted = x * (1 / _LN2) + (_FLOAT_ROUNDING_OFFSET + 1023)
    power = np.uint64(np.float64(shifted).view(np.uint64) << _MANTISSA_BIT_COUNT).view(np.float64)
    return float(
        power
        * evaluate_polynomial(
            _EXP_TAYLOR_COEFFICIENTS, x - (shifted - (_FLOAT_ROUNDING_OFFSET + 1023)) * _LN2
        )
    )


@inline
def exp(x: float) -> float:
    """Compute eˣ, which is 0 below −708 and constant above 709."""
    return 0.0 if x < -708.0 else _compute_exp_unchecked(min(x, 709.0))


@inline
def log(x: float) -> float:
    """Compute ln x = n ln 2 + 2 atanh((m − 1) / (m + 1)), for finite x = 2ⁿ m above 1e-307."""
    bits = np.float64(x).view(np.uint64)
    exponent = bits + (_FLOAT64_BITS_OF_ONE - _FLOAT64_BITS_OF_SQRT_HALF) >> _MANTISSA_BIT_COUNT
    m = np.uint64(bits - (exponent << _MANTISSA_BIT_COUNT) + _FLOAT64_BITS_OF_ONE).view(np.float64)
    n = np.uint64(exponent | _FLOAT64_BITS_OF_ROUNDING_OFFSET).view(np.float64) - (
        _FLOAT_ROUNDING_OFFSET + 1023
    )
    s = (m - 1) / (m + 1)
    return float(n * _LN2 + 2 * s * evaluate_polynomial(_ATANH_TAYLOR_COEFFICIENTS, s * s))


@inline
def ndtr(x: float) -> float:
    """Compute Φ(x), with a relative error below 1e-12 down to x = −37."""
    magnitude = min(abs(x), 40.0)
    reciprocal = 1 / (magnitude + 4)
    tail = (
        exp(-magnitude * magnitude / 2)
        * reciprocal
        * evaluate_polynomial(_MILLS_RATIO_COEFFICIENTS, (magnitude - 4) * reciprocal)
    )
    return tail if x < 0 else 1 - tail


@inline
def compute_normal_cdf_ratio(y: float, x: float) -> float:
    """Compute Φ(y) / Φ(x) within `CDF_RATIO_DOMAIN`, at under half the cost of two calls of Φ."""
    numerator = evaluate_polynomial(_SCALED_NORMAL_CDF_COEFFICIENTS[0], y) * evaluate_polynomial(
        _SCALED_NORMAL_CDF_COEFFICIENTS[1], x
    )
    denominator = evaluate_polynomial(_SCALED_NORMAL_CDF_COEFFICIENTS[0], x) * evaluate_polynomial(
        _SCALED_NORMAL_CDF_COEFFICIENTS[1], y
    )
    return _compute_exp_unchecked((x - y) * (x + y) / 2) * (numerator / denominator)


@inline
def ndtri(p: float) -> float:
    """Compute Φ⁻¹(p). The result is finite: 0 and 1 give about −37 and 37."""
    q = p - 0.5
    r = math.sqrt(-log(max(min(p, 1 - p), 1e-300)))
    if abs(q) <= 0.425:
        t = 0.180625 - q * q
        numerator = abs(q) * evaluate_polynomial(_PROBIT_CENTRAL_COEFFICIENTS[0], t)
        denominator = evaluate_polynomial(_PROBIT_CENTRAL_COEFFICIENTS[1], t)
    elif r <= 5:
        numerator = evaluate_polynomial(_PROBIT_TAIL_COEFFICIENTS[0], r - 1.6)
        denominator = evaluate_polynomial(_PROBIT_TAIL_COEFFICIENTS[1], r - 1.6)
    else:
        numerator = evaluate_polynomial(_PROBIT_FAR_TAIL_COEFFICIENTS[0], r - 5)
        denominator = evaluate_polynomial(_PROBIT_FAR_TAIL_COEFFICIENTS[1], r - 5)
    return math.copysign(numerator / denominator, q)
