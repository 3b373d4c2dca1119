"""Internal tools that are independent of credit risk.

Read `validation`, `alignment` and `diagnostics` first: every public function uses them to check its
arguments and to annotate its result. The other modules hold quadrature, optimization, random
sampling and compiled kernels, and can be read when a caller leads to them.
"""
