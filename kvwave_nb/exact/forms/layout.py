"""The intervals of a weak form, its fields on each, and the test that it is well posed."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..._support.types import Array
from ...model import fields, inputs
from ...model.sampling import sample
from ..numerics import MIN_WIDTH
from .strains import read_strain

if TYPE_CHECKING:
    from .terms import WeakForm

MAX_FIELDS, MAX_BREAKS = 6, 40
#: The points inside an interval at which a weight must vanish for its term to be absent there.
_WEIGHT_POINTS = 7
#: Two real values of s that lie above the frequencies of any system of units.
_LARGE_S = np.array([1e9, 1e18])


class Layout:
    """The intervals on which all terms are smooth, and the order of each field on each of them."""

    def __init__(self, form: WeakForm) -> None:
        self.form, self.terms, self.length = form, form.terms, form.length
        #: The trial and the test strain of each term.
        self.strains = [
            (read_strain("strain", term.strain), read_strain("test", term.test or term.strain))
            for term in self.terms
        ]
        self.fields = sorted({name for pair in self.strains for part in pair for name, _ in part})
        self.spans = [
            np.array([0, form.length] if t.where is None else t.where, ndmin=1, dtype=float)
            for t in self.terms
        ]
        self.is_point = np.array([len(span) == 1 for span in self.spans])
        weights = [
            sample("weight", term.weight, {"L": self.length}, "x", span)
            for term, span in zip(self.terms, self.spans, strict=True)
            if len(span) == 2
        ]
        points = [0, self.length, *(x for _, x in form.zero)]
        x = np.unique(np.concatenate([points, *self.spans, *(f.breaks for f in weights)]))
        self.breaks = x[np.diff(x, prepend=-np.inf) > MIN_WIDTH * self.length]
        #: These are graded toward the singularities of the weights.
        self.pieces = np.unique(np.concatenate([self.breaks, *(f.edges for f in weights)]))
        inside = np.linspace(self.breaks[:-1], self.breaks[1:], _WEIGHT_POINTS + 2)[1:-1]
        #: [term, interval]
        self.is_active = np.array([self.weight(j, inside).any(0) for j in range(len(self.terms))])
        #: [field, interval]: the highest derivative in its own equation, or -1 where it is absent
        self.orders = np.full((len(self.fields), len(self.breaks) - 1), -1)
        for (trial, test), is_active in zip(self.strains, self.is_active, strict=True):
            for name, order in trial.keys() & test.keys():
                row = self.orders[self.fields.index(name)]
                row[is_active] = np.maximum(row[is_active], order)

    def laws(self, s: Array | complex) -> Array:
        """Return the laws [term, ...] at the points s."""
        return np.array([term._law(np.asarray(s)) for term in self.terms])

    def weight(self, j: int, x: Array) -> Array:
        """Return the weight of a term at the points x. It is zero outside the term's span."""
        inside = (x >= self.spans[j][0]) & (x <= self.spans[j][-1])
        values = np.zeros(x.shape)
        if inside.any():
            given = self.terms[j].weight
            values[inside] = fields.evaluate("weight", given, {"L": self.length}, x=x[inside])
        return values

    def interval_at(self, name: str, x: float) -> int:
        """Return the interval beside the break x on which a field has the higher order."""
        i = int(np.abs(self.breaks - x).argmin())
        beside = [j for j in (i - 1, i) if 0 <= j < len(self.breaks) - 1]
        return max(beside, key=lambda j: self.orders[self.fields.index(name), j])

    def check(self) -> None:
        """Raise ValueError unless every field has the inertia and the stiffness that it needs."""
        if len(self.fields) > MAX_FIELDS or len(self.breaks) > MAX_BREAKS:
            raise ValueError(
                f"terms has {len(self.fields)} fields and {len(self.breaks)} interfaces, points "
                f"and kinks; the limits are {MAX_FIELDS} and {MAX_BREAKS}"
            )
        for i, (start, end) in enumerate(pairwise(self.breaks)):
            self._check_interval(i, f"between x = {start:g} and {end:g}")
        at_points = [(read_strain("zero", text), x) for text, x in self.form.zero]
        for j in np.flatnonzero(self.is_point):
            at_points += [(strain, self.spans[j][0]) for strain in self.strains[j]]
        for strain, x in at_points:
            for name, order in strain:
                if name not in self.fields:
                    raise inputs.unknown("field", name, self.fields)
                if order >= self.orders[self.fields.index(name), self.interval_at(name, x)]:
                    raise ValueError(
                        f"{_derivative(name, order)} has no value at x = {x:g}, because no term "
                        f"acts on {_derivative(name, order + 1)} there. Add that stiffness, or "
                        "leave out a natural condition such as a free end"
                    )

    def _check_interval(self, i: int, place: str) -> None:
        active = np.flatnonzero(self.is_active[:, i] & ~self.is_point)
        used = [key for j in active for part in self.strains[j] for key in part]
        if not used:
            raise ValueError(f"terms: none acts {place}; add some, or shorten the length")
        # Inertia is a law that grows without bound along the real axis.
        small, large = np.abs(self.laws(_LARGE_S)).T
        growing = [self.strains[j] for j in active if large[j] > 2 * small[j]]
        for name, order in used:
            highest = self.orders[self.fields.index(name), i]
            if highest < max(order, 1):
                needed = _derivative(name, max(order, 1))
                raise ValueError(
                    f"terms: the field {name} has no stiffness {place}; add one, such as "
                    f'Term(1, "{needed}")'
                )
            if not any((name, 0) in trial and (name, 0) in test for trial, test in growing):
                raise ValueError(
                    f"terms: the field {name} has no inertia {place}; add one, such as "
                    f'Term("s^2", "{name}")'
                )


def _derivative(name: str, order: int) -> str:
    """Return the name of a derivative of a field."""
    return f"{name}_{'x' * order}" if order else name
