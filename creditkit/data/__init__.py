"""File readers, real data and sample files. Serves lecture 09, and every upload button.

A reader returns the right table, or raises one `AmbiguousInputError` with all its questions. A file
passes once through five stages:

1. `_load` and `_workbook` turn bytes into a `_grid` of cells.
2. `_locate` finds the tables in it.
3. `_mapping` maps their headers to the fields of vocabulary.toml.
4. `_convert` and `_rates` convert whole columns of a `_table`, with `_numbers` and `_dates`.
5. `portfolio`, `history`, `workouts`, `ratings` and `sectors` check the result, with `_validate`.

Read `_reader`, which runs the first three, and then one of the five readers. `datasets` has the
real histories.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
