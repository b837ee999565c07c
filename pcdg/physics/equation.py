"""What the driver and the adaptive loop need of any kind of equation, beside its operator."""

from typing import Any, Protocol

from pcdg.algorithms.balance import Balance
from pcdg.assembly.operator import Operator
from pcdg.base.arrays import Floats
from pcdg.domain.domain import Domain
from pcdg.space.function import Function
from pcdg.space.polynomials import Components
from pcdg.space.space import Space


class Equation(Protocol):
    """A case's equation on one space. Every method is collective."""

    domain: Domain
    space: Space

    @property
    def has_exact(self) -> bool:
        """Whether every cell has an exact solution."""

    def operator(self, is_lean: bool = False) -> Operator:
        """A new sum of its terms. That holds the matrix, and the equation does not."""

    def start(self) -> Function:
        """The initial value, or in a steady case the first guess."""

    def from_guess(self, guess: Components) -> Function:
        """A start for the solver, from polynomials on the own cells that are near the solution."""

    def measure(self, u: Function, time: float, balance: Balance) -> dict[str, Any]:
        """The summary's entries that come from u, but for its norms."""

    def limited(self, u: Function, time: float) -> Function:
        """u as it is to be reported: within the case's bounds, or without a free rigid motion."""

    def attachments(self, u: Function, time: float, balance: Balance) -> dict[str, Any]:
        """What a `Result` holds beside u and its summary, by the names of its attributes."""

    def norms(self, u: Function, time: float) -> dict[str, Any]:
        """The summary's `energy`, and `errors` if there is an exact solution."""

    def enriched(self, u: Function, like: "Equation | None" = None) -> "Equation":
        """The same with every degree one higher, which starts from u.

        A linear one may share its space and its data with `like`, which an earlier call has given.
        """

    def jump_energies(self, u: Function) -> Floats:
        """For each own cell, the energy of the jumps of u on its facets."""

    def energies(self, u: Function, of: Components, time: float = 0.0) -> Floats:
        """The squared energy norm of a function on each own cell, with the coefficients at u."""

    def error_energies(self, u: Function, change: Components) -> Floats:
        """Of an enriched equation with the solution u: the squared estimate for u - change."""

    def stiffness(self, u: Function) -> Floats:
        """For each own cell, the tensor (dim, dim) that weighs a gradient in the energy."""

    def has_rough_data(self) -> bool:
        """Whether the usual quadrature fails to resolve the data somewhere."""
