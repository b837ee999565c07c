"""The kinds of equation: which one a case has, and which checks it gets. All is collective."""

from typing import Any, Protocol

from pcdg.algorithms.steady import Solved
from pcdg.base.arrays import Ints
from pcdg.case.case import Case
from pcdg.checks.elasticity.loads import check_loads
from pcdg.checks.elasticity.solution import StressChecks
from pcdg.checks.input.data import check_data
from pcdg.checks.input.layers import note_thin_layers
from pcdg.checks.result.solution import ResultChecks
from pcdg.domain.domain import Domain
from pcdg.physics.elasticity.equation import ElasticEquation
from pcdg.physics.equation import Equation
from pcdg.physics.scalar.equation import ScalarEquation
from pcdg.physics.unknowns import Others
from pcdg.run.earlier import earlier_temperature, from_files
from pcdg.space.function import Function


class Checks(Protocol):
    """The checks of one equation's solutions, in the order of their times."""

    def check(self, solved: Solved, summary: dict[str, Any]) -> None:
        """Refuse the solution, or note its faults."""


def make_equation(case: Case, domain: Domain, degrees: Ints, others: Others | None) -> Equation:
    """The case's equation, with these degrees on the own cells."""
    if case.elasticity is not None:
        return ElasticEquation(case, domain, degrees, earlier_temperature(case), others)
    return ScalarEquation(case, domain, degrees, from_files(case, domain), None, others)


def link_enriched(enriched: Equation, coarse: Equation, u: Function, time: float) -> None:
    """Give an equation that was set up with one degree more what its estimate needs of u."""
    if isinstance(enriched, ElasticEquation) and isinstance(coarse, ElasticEquation):
        enriched.compare_with(coarse, u, time)


def check_equation(case: Case, equation: Equation) -> None:
    """Refuse or note the data that would make the result wrong."""
    if case.mesh.fit:
        note_thin_layers(equation.space)
    if isinstance(equation, ElasticEquation):
        check_loads(case, equation)
    else:
        assert isinstance(equation, ScalarEquation)
        check_data(case, equation)


def result_checks(case: Case, equation: Equation) -> Checks:
    """The checks that the equation's solutions get."""
    if isinstance(equation, ElasticEquation):
        return StressChecks(case, equation)
    assert isinstance(equation, ScalarEquation)
    return ResultChecks(case, equation)
