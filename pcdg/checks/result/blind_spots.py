"""Errors of the model, which the estimate cannot see, since the enriched solution has them too."""

from pcdg.base.notes import note
from pcdg.base.spelling import percent
from pcdg.case.case import Case
from pcdg.checks.input.polygons import girths, note_polygons
from pcdg.checks.input.staircases import is_large, note_staircase, own_staircases
from pcdg.checks.result.averages import averaging_errors
from pcdg.domain.domain import Domain

_NEGLIGIBLE = 1e-7  # rounding leaves this much in the square root of a variance


def note_blind_spots(case: Case, domain: Domain, tolerance: float) -> None:
    """Note each such error that could exceed a relative tolerance. Collective.

    `domain` is that of the solution. The tolerance is adapt.tolerance, or else the estimate itself.
    """
    team, (measures, centroids) = domain.team, domain.part.geometry
    limit, volumes = max(tolerance, _NEGLIGIBLE), measures * girths(case, centroids)
    name = "the estimated error" if case.adapt is None else f"adapt.tolerance = {tolerance:g}"
    remark = f"The estimate does not include that error, which could exceed {name}."
    for steps in own_staircases(team, case):
        if steps.misplaced > limit * steps.scale and not is_large(case, steps):
            note_staircase(case, steps, f" {remark}")
    for key, error in averaging_errors(case, domain, volumes):
        if error > limit:
            note(
                "%s is a field that is averaged over the agglomerates, so fluxes may be %s %s. %s "
                "Raise mesh.agglomerate, or leave it out",
                key,
                percent(error),
                "too high" if key == "kappa" else "off",
                remark,
            )
    note_polygons(case, domain, limit, remark)
