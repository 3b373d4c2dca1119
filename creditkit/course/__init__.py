"""The functions that a student calls in the exercises, and the parts of an answer key.

Read `problems` (the contents of a key) and `keys` (where keys are found), then `answer_parsing`,
`answer_comparison` and `feedback`. `drawn` and `student_inputs` give each student their own inputs.
"""

from .feedback import check, hint, progress, solution
from .student_inputs import numbers

__all__ = ["check", "hint", "numbers", "progress", "solution"]
