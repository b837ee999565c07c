"""The ranks that cut cells for mesh.fit, while rank 0 makes the mesh."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pcdg.case.case import Case
from pcdg.errors import PcdgError
from pcdg.mesh.fit.jobs import Done, Job, Ranks, done
from pcdg.parallel.team import Team
from pcdg.run.meshing.curving import shapes_of


def ranks_of(team: Team, case: Case) -> Ranks:
    """For rank 0 to use: alone, or inside `serving`."""

    def do(make: Callable[[int], Job], count: int) -> list[Done]:
        team.broadcast(True)
        results = _take_part(team, case, lambda rank: make(rank) if rank < count else None)
        for result in results:
            if isinstance(result, PcdgError):
                raise result
        return [result for result in results if isinstance(result, Done)]

    return Ranks(team.size, do)


@contextmanager
def serving(team: Team, case: Case) -> Iterator[Ranks]:
    """Like `team.together`, but the other ranks first cut for rank 0 until it leaves the block."""
    with team.together():
        while team.rank > 0 and team.broadcast(False):
            _take_part(team, case, None)
        try:
            yield ranks_of(team, case)
        except PcdgError:  # any other exception ends the whole job
            _dismiss(team)
            raise
        _dismiss(team)


def _dismiss(team: Team) -> None:
    if team.rank == 0:
        team.broadcast(False)


def _take_part(
    team: Team, case: Case, make: Callable[[int], Job | None] | None
) -> list[Done | PcdgError | None]:
    """Each rank does the job that rank 0 makes for it, and rank 0 gets the results. Collective."""
    job = team.scatter(make)
    result: Done | PcdgError | None
    try:
        result = job and done(job, shapes_of(case.mesh, job.mesh.dim))
    except PcdgError as error:
        result = error
    return team.gather(result)
