"""The quantities that come from a case's coefficients: kappa, flux, velocity and exact solution."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints, offsets_of
from pcdg.errors import InputError
from pcdg.formula.formula import Formula
from pcdg.formula.lenient import values_or_nan
from pcdg.physics.scalar.data.coefficients import Coefficients
from pcdg.physics.scalar.data.flow import given_velocity
from pcdg.physics.scalar.data.scalars import at_points
from pcdg.plot.quantity import Kind, Quantity, Sampler
from pcdg.space.polynomials import point_rule
from pcdg.space.rules import Rule


class Materials(NamedTuple):
    """The coefficients of [problem] and of each [[region]], and which of them each cell has."""

    coefficients: Sequence[Coefficients]
    regions: Ints

    def sample(
        self, of: Callable[[Coefficients, Rule, Ints], Floats], cells: Ints, x: Floats, rows: int
    ) -> Floats:
        """The values (rows, n) of `of(coefficients, rule, points)`, region by region."""
        values, regions = np.empty((rows, len(cells))), self.regions[cells]
        for k in np.unique(regions).tolist():
            points = np.flatnonzero(regions == k)
            distinct, counts = np.unique(cells[points], return_counts=True)
            at = np.ascontiguousarray(x[:, points])
            rule = Rule(distinct, offsets_of(counts), at, at, np.zeros(0))
            if (state := self.coefficients[k].state) is not None:
                rule = point_rule(state.frames, distinct, counts, at)
            values[:, points] = of(self.coefficients[k], rule, points)
        return values


def exact_values(materials: Materials) -> Sampler:
    """The exact solution, which is NaN in regions that have none."""
    if all(coefficients.exact is None for coefficients in materials.coefficients):
        remedy = "Give problem.exact and solve again."
        raise InputError(f"the case has no exact solution to compare with. {remedy}")

    def of(coefficients: Coefficients, rule: Rule, points: Ints) -> Floats:
        exact = coefficients.exact
        return np.full(len(points), np.nan) if exact is None else exact(rule.x)

    return lambda cells, x: materials.sample(of, cells, x, 1)[0]


def flux_vectors(materials: Materials, jet: Sampler) -> Sampler:
    """The diffusive flux, as (dim, n). `jet` gives u_h and its gradient."""

    def vectors(cells: Ints, x: Floats) -> Floats:
        slopes = jet(cells, x)[1:]
        return materials.sample(
            lambda c, rule, points: c.kappa_times(rule, c.driving(rule, slopes[:, points])),
            cells,
            x,
            len(x),
        )

    return vectors


def flux_quantities(dim: int, flux: Callable[[], Sampler]) -> dict[str, Callable[[], Quantity]]:
    """The flux's length and its components."""

    def make(axis: int | None) -> Quantity:
        vectors = flux()
        if axis is None:
            label = r"$|\kappa\,\nabla u_h|$"
            return Quantity(label, "peaked", lambda *at: np.linalg.norm(vectors(*at), axis=0))
        label = rf"$(-\kappa\,\nabla u_h)_{'xyz'[axis]}$"
        return Quantity(label, "signed", lambda *at: vectors(*at)[axis])

    components = {f"flux.{'xyz'[a]}": partial(make, a) for a in range(dim)}
    return {"flux": partial(make, None), **components}


def velocity_vectors(materials: Materials) -> Sampler:
    """The velocity as it is given, as (dim, n)."""

    def of(coefficients: Coefficients, rule: Rule, _: Ints) -> Floats:
        if coefficients.nonlinear_velocity:
            u = coefficients.u_at(rule)
            components = coefficients.nonlinear_velocity
            return np.array(
                [
                    values_or_nan([c], coefficients.places(rule), u)[0]
                    if isinstance(c, Formula)
                    else at_points(c, rule)
                    for c in components
                ]
            )
        return given_velocity(coefficients, rule)

    return lambda cells, x: materials.sample(of, cells, x, len(x))


def velocity_quantities(dim: int, get: Callable[[], Sampler]) -> dict[str, Callable[[], Quantity]]:
    """The velocity's length and its components."""

    def make(axis: int | None) -> Quantity:
        vectors = get()
        if axis is None:
            return Quantity(
                "|velocity|", "peaked", lambda *at: np.linalg.norm(vectors(*at), axis=0)
            )
        return Quantity(f"velocity$_{'xyz'[axis]}$", "signed", lambda *at: vectors(*at)[axis])

    components = {f"velocity.{'xyz'[a]}": partial(make, a) for a in range(dim)}
    return {"velocity": partial(make, None), **components}


def kappa_quantities(dim: int, get: Callable[[], Materials]) -> dict[str, Callable[[], Quantity]]:
    """kappa as one number, and its entries."""
    quantities: dict[str, Callable[[], Quantity]] = {"kappa": lambda: _kappa(get(), dim)}
    for a, b in itertools.combinations_with_replacement(range(dim), 2):
        quantities[f"kappa.{'xyz'[a]}{'xyz'[b]}"] = partial(_kappa_entry, get, a, b)
    return quantities


def _kappa(materials: Materials, dim: int) -> Quantity:
    """Of a tensor, the geometric mean of the principal values."""

    def is_scalar(coefficients: Coefficients) -> bool:
        return bool(coefficients.layout.max() == 0)

    def of(coefficients: Coefficients, rule: Rule, _: Ints) -> Floats:
        entries = coefficients.kappa_entries(rule)
        if is_scalar(coefficients):
            return entries
        volumes = np.linalg.det(coefficients.tensors(entries))
        return np.asarray(np.sign(volumes) * np.abs(volumes) ** (1 / dim))

    all_scalar = all(map(is_scalar, materials.coefficients))
    label = r"$\kappa$" if all_scalar else rf"$(\det\,\kappa)^{{1/{dim}}}$"
    return Quantity(label, "wide", lambda cells, x: materials.sample(of, cells, x, 1)[0])


def _kappa_entry(get: Callable[[], Materials], a: int, b: int) -> Quantity:
    materials = get()

    def of(coefficients: Coefficients, rule: Rule, points: Ints) -> Floats:
        entry = coefficients.layout[a, b]
        return np.zeros(len(points)) if entry < 0 else coefficients.kappa_entries(rule)[entry]

    label = rf"$\kappa_{{{'xyz'[a]}{'xyz'[b]}}}$"
    kind: Kind = "wide" if a == b else "signed"
    return Quantity(label, kind, lambda cells, x: materials.sample(of, cells, x, 1)[0])
