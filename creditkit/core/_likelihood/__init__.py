"""The numerical internals of `FinitePortfolio`, `fit_defaults` and `lgd_test`.

- Data: `histories` holds histories as arrays. `history_table` builds them from a DataFrame, with
  `cohort_sizes` for default rates without counts.
- Default counts: `binomial`.
- Losses: `default_sum` sums over the default count, `loss_distribution` integrates over the factor,
  and `loss_batch` approximates both for the bootstrap.
- Counts and LGDs jointly: `conditional` is the integrand, and `joint` integrates and maximizes it.
- Inference on `a`: `profile`, `bootstrap` and `model_checks`.
"""
