"""What a case takes from the results of earlier runs. All is collective."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from pcdg.case.case import Case
from pcdg.case.table_types import Earlier
from pcdg.domain.domain import Domain
from pcdg.errors import InputError
from pcdg.files.flow import chosen_equation, read_flow
from pcdg.files.result import read_result
from pcdg.physics.scalar.equation import FromFiles
from pcdg.solution.transfer import transfer
from pcdg.space.function import Function
from pcdg.space.space import Space


def from_files(case: Case, domain: Domain) -> FromFiles:
    """The velocity if it is an earlier flux, and the initial u if it is a result on any mesh."""
    velocity, flow = case.problem.velocity, None
    if isinstance(velocity, Earlier):
        with _named(velocity):
            flow = read_flow(velocity, case, domain.team, domain.part)
    return FromFiles(flow, earlier_initial(case))


def earlier_initial(case: Case) -> Callable[[Space], Function] | None:
    """What gives the initial u on a space. By default it takes the equation of the same name."""
    given = case.problem.initial
    return partial(_initial, given, default=case.name) if isinstance(given, Earlier) else None


def earlier_temperature(case: Case) -> Callable[[Space], Function] | None:
    """What gives the temperature of elasticity on a space, if that is a result on any mesh."""
    given = case.solids[0].temperature
    return partial(_initial, given) if isinstance(given, Earlier) else None


def _initial(given: Earlier, space: Space, default: str = "") -> Function:
    with _named(given):
        result = read_result(given.file, space.team, given.time)
        unknowns = transfer(space, chosen_equation(given, result, default), str(given.file))
    return Function.of(space, unknowns).recentred()


@contextmanager
def _named(given: Earlier) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{given.label}: {error}") from None
