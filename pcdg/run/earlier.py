"""What a case takes from the results of earlier runs. All is collective."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from pcdg.case.case import Case, Earlier
from pcdg.domain.domain import Domain
from pcdg.errors import InputError
from pcdg.files.flow import read_flow
from pcdg.files.result import read_result
from pcdg.physics.scalar.equation import FromFiles
from pcdg.solution.transfer import transfer
from pcdg.space.function import Function
from pcdg.space.space import Space


def from_files(case: Case, domain: Domain) -> FromFiles:
    """The velocity if it is an earlier flux, and the initial u if it is a result on any mesh."""
    velocity, initial, flow = case.problem.velocity, case.problem.initial, None
    if isinstance(velocity, Earlier):
        with _named(velocity):
            flow = read_flow(velocity, case, domain.team, domain.part)
    return FromFiles(flow, partial(_initial, initial) if isinstance(initial, Earlier) else None)


def earlier_temperature(case: Case) -> Callable[[Space], Function] | None:
    """What gives the temperature of elasticity on a space, if that is a result on any mesh."""
    given = case.solids[0].temperature
    return partial(_initial, given) if isinstance(given, Earlier) else None


def _initial(given: Earlier, space: Space) -> Function:
    with _named(given):
        unknowns = transfer(space, read_result(given.file, space.team, given.time), str(given.file))
    return Function.of(space, unknowns).recentred()


@contextmanager
def _named(given: Earlier) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{given.label}: {error}") from None
