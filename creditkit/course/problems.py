"""The contents of an answer key: problems, each with its solver, common mistakes and hints."""

from __future__ import annotations

import copy
import inspect
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._numerics.validation import FloatArray
from .drawn import Drawn

Inputs = Mapping[str, Any]
Formula = Callable[..., Any]

# A correct simulation deviates by more than this many standard errors once in 150,000 runs.
STANDARD_ERRORS = 4.5


@dataclass(frozen=True)
class Mistake:
    """A common mistake, and the answer that it produces.

    Parameters
    ----------
    cause : str
        The explanation that the student sees.
    wrong : callable
        Computes the mistaken answer. It takes, by name, any of the problem's inputs, `right` (the
        right answer), `solve` (the problem's solver) and `inputs` (all inputs as a dict).
    made_in : str, optional
        The ID of the earlier problem in which the mistake is made. A right answer to that problem
        rules the mistake out.
    """

    cause: str
    wrong: Formula
    made_in: str = ""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A problem that is answered in words, and has no check.

    Parameters
    ----------
    hints : sequence of str
        The hints, which open one at a time.
    points : int
        The marks of the problem's check.
    """

    hints: Sequence[str] = ()
    points: int = 0

    @property
    def choices(self) -> Drawn | None:
        """The choices from which the inputs are drawn, if each student has their own."""
        given = getattr(self, "given", None)
        return given if isinstance(given, Drawn) else None


@dataclass(frozen=True)
class Private(Problem):
    """The placeholder, in a student's directory, for a problem whose key the teacher keeps."""

    given: Drawn | None = None


@dataclass(frozen=True)
class AnswerSpec:
    """The expected shape of an answer in each trial, its labels, and a function's test inputs."""

    shapes: Sequence[tuple[int, ...]]
    labels: Sequence[str]
    cases: Sequence[Inputs] | None


@dataclass(frozen=True)
class Definite(Problem):
    """A problem with a computed answer: the base class of `Value` and `Function`.

    Parameters
    ----------
    solve : callable
        Computes the right answer from the problem's inputs, which it takes by name.
    hints : sequence of str
        The hints, which open one at a time.
    points : int
        The marks of the problem's check.
    mistakes : sequence of Mistake
        The mistakes that the check recognises.
    rtol, atol : float
        An answer passes within `atol` + `rtol` × abs(right answer).
    noise : callable, optional
        The standard error of an answer that the student simulates. It takes its arguments as
        `Mistake.wrong` does.
    labels : sequence of str
        The names of the entries of an answer that is a short list.
    builds_on : sequence of str
        The IDs of the earlier problems whose answers this one uses.
    also_right : sequence of callable
        Other formulas whose answers pass. They take their arguments as `Mistake.wrong` does.
    """

    solve: Formula
    mistakes: Sequence[Mistake] = field(default=(), kw_only=True)
    rtol: float = field(default=0.0, kw_only=True)
    atol: float = field(default=1e-12, kw_only=True)
    noise: Formula | None = field(default=None, kw_only=True)
    labels: Sequence[str] = field(default=(), kw_only=True)
    builds_on: Sequence[str] = field(default=(), kw_only=True)
    also_right: Sequence[Formula] = field(default=(), kw_only=True)

    @property
    def trials(self) -> Sequence[Inputs]:
        """The sets of inputs on which an answer is checked."""
        raise NotImplementedError

    @cached_property
    def right(self) -> list[FloatArray]:
        """The right answer of each trial."""
        return [
            _call_with_warnings_suppressed(self.solve, copy.deepcopy(inputs))
            for inputs in self.trials
        ]

    @cached_property
    def accepted_answers(self) -> list[list[FloatArray]]:
        """The right answer of each trial, followed by the answers of `also_right`."""
        return [self.right, *map(self.evaluate, self.also_right)]

    @property
    def answer_spec(self) -> AnswerSpec:
        """The information needed to parse an answer, which does not include the right answer."""
        cases = self.trials if isinstance(self, Function) else None
        return AnswerSpec([right.shape for right in self.right], self.labels, cases)

    def evaluate(self, formula: Formula) -> list[FloatArray]:
        """Evaluate `formula`, which takes its arguments as `Mistake.wrong` does, in each trial."""
        names = inspect.signature(formula).parameters
        results = []
        for inputs, right in zip(self.trials, self.right, strict=True):
            available = {"right": right, "solve": self.solve, "inputs": inputs, **inputs}
            results.append(
                _call_with_warnings_suppressed(formula, {name: available[name] for name in names})
            )
        return results

    def compute_tolerances(self, targets: Sequence[FloatArray]) -> list[FloatArray]:
        """Compute the largest accepted deviation from `targets` in each trial."""
        tolerances = [self.atol + self.rtol * np.abs(target) for target in targets]
        for index, standard_error in enumerate(self.evaluate(self.noise) if self.noise else []):
            # An answer in percent has a hundred times the standard error.
            with np.errstate(all="ignore"):
                scale = np.abs(targets[index] / self.right[index])
            scale = np.where(np.isfinite(scale), scale, 1)
            tolerances[index] = tolerances[index] + STANDARD_ERRORS * standard_error * scale
        return tolerances


@dataclass(frozen=True)
class Value(Definite):
    """A problem whose answer is a number or an array. Three significant digits pass.

    Parameters
    ----------
    solve : callable
        Computes the right answer as ``solve(**given)``.
    given : dict or Drawn
        The inputs. With `Drawn`, each student has their own.
    hints, points, mistakes, rtol, atol, noise, labels, builds_on, also_right
        See `Definite`.
    """

    given: Inputs | Drawn = field(default_factory=dict)
    rtol: float = field(default=5e-3, kw_only=True)
    points: int = field(default=1, kw_only=True)

    @property
    def trials(self) -> Sequence[Inputs]:
        """The inputs, or the first combination of the choices."""
        if isinstance(self.given, Drawn):
            return [next(self.given.iterate_combinations())]
        return [self.given]

    def draw_variant(self, problem_id: str, student_id: str) -> Value:
        """Return this problem with one student's inputs.

        Parameters
        ----------
        problem_id, student_id : str
            The IDs that seed the draw.
        """
        if not self.choices:
            return self
        return replace(self, given=self.choices.draw_inputs(problem_id, student_id))

    def iterate_variants(self, limit: int = 1000) -> Iterator[Value]:
        """Iterate over this problem at every combination of its inputs.

        Parameters
        ----------
        limit : int
            If there are more combinations than this, a seeded sample of this size is taken.
        """
        if not self.choices:
            return iter([self])
        if math.prod(map(len, self.choices.choices.values())) > limit:
            return (self.draw_variant("", str(seed)) for seed in range(limit))
        return (replace(self, given=inputs) for inputs in self.choices.iterate_combinations())


@dataclass(frozen=True)
class Function(Definite):
    """A problem whose answer is a function, which gets its inputs by name or else by position.

    Parameters
    ----------
    solve : callable
        The right function.
    cases : sequence of dict
        The keyword arguments of each test call.
    hints, points, mistakes, rtol, atol, noise, labels, builds_on, also_right
        See `Definite`.
    """

    cases: Sequence[Any]
    rtol: float = field(default=1e-5, kw_only=True)
    points: int = field(default=2, kw_only=True)

    @property
    def trials(self) -> Sequence[Inputs]:
        """The test cases."""
        return self.cases


def _call_with_warnings_suppressed(formula: Formula, inputs: Inputs) -> FloatArray:
    """Call `formula` without warnings, which a student would attribute to their own answer."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return np.asarray(formula(**inputs), dtype=float)
