"""Keys that are fine by themselves, but not together."""

from dataclasses import replace

from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.case.elasticity import check_elasticity
from pcdg.case.table_types import Earlier, Flux, formulas_in
from pcdg.errors import InputError
from pcdg.formula.expression import TIME, U
from pcdg.formula.parser import has_capital_t
from pcdg.formula.signals import find_switches, signals_of


def check_combinations(case: Case, has_zero: bool) -> None:
    """Refuse what has no meaning, or none that pcdg can compute; note what is likely a slip."""
    with case.named_in_errors():
        if case.elasticity is not None:
            check_elasticity(case)
        _check_velocity(case)
        _check_initial(case)
        _check_time(case)
        _check_coupling(case)
    if case.method.chi == "joined" and case.method.name not in ("cdg", "br2"):
        raise InputError(
            f'method.chi = "joined" is for cdg and br2, but method.name is "{case.method.name}". '
            "Leave one of the two out."
        )
    for radiation in () if has_zero else filter(None, (b.radiation for b in case.boundaries)):
        if 10 <= (radiation.ambient.constant or 0) <= 60:
            note(
                "%s is taken in kelvin. For degrees Celsius set problem.absolute_zero = -273.15; "
                "for kelvin, 0 ends this note",
                radiation.ambient.label,
            )


def _check_initial(case: Case) -> None:
    for region in case.regions:
        if isinstance(region.material.initial, Earlier):
            raise InputError(
                f"{region.selector.label} takes `initial` from a file, which only [problem] can. "
                "Regions may then override it."
            )
    is_used = case.is_nonlinear or case.time or case.group
    if not is_used and any(m.initial is not None for m in case.materials):
        note(
            "`initial` has no effect on a steady, linear problem. For a run in time, give time.end"
        )


def _check_time(case: Case) -> None:
    if case.time is None:
        for function in (f for f in case.formulas if f.uses(TIME)):
            remedy = "Add [time] with an end."
            if has_capital_t(case.text):
                remedy = "T is the time t: for a temperature write u, or add [time] with an end."
            raise InputError(f"{function.label} uses t, but the case is steady. {remedy}")
        for key in ("history", "history_every_step"):
            if getattr(case.output, key):
                note("output.%s has no effect on a steady problem", key)
    elif case.adapt is not None:
        raise InputError(
            "[adapt] works for steady problems only, and the case has [time]. Leave one out; "
            "output.estimate = true shows the error of the mesh and the steps."
        )
    else:
        for function in formulas_in(tuple((m.stored, m.latent_heat) for m in case.materials)):
            jumps = find_switches(
                signals_of([function.node], TIME), case.time.start, case.time.end
            )[0]
            if len(jumps):
                raise InputError(
                    f"{function.label} jumps at t = {jumps[0]:.6g}, so u would have to jump too. "
                    "Let it change over a short time."
                )


def _check_velocity(case: Case) -> None:
    is_computed = isinstance(case.problem.velocity, Earlier | Flux)
    origin = "an earlier result"
    if any(isinstance(material.velocity, Flux) for material in case.materials):
        origin = "another equation"
    if (
        isinstance(case.problem.velocity, Earlier)
        and case.adapt is not None
        and case.adapt.type != "p"
    ):
        raise InputError(
            "[adapt] cannot go with a velocity from an earlier result, which holds for that "
            'result\'s cells only. Adapt the flow, or use adapt.type = "p".'
        )
    for region in case.regions:
        velocity = region.material.velocity
        if isinstance(velocity, Earlier | Flux) or (is_computed and velocity is not None):
            raise InputError(
                f"{region.selector.label} has a velocity, but the flow of {origin} is "
                "one for the whole mesh. Give it under [problem], and none in a region."
            )
    for function in formulas_in(tuple(m.velocity for m in case.materials)) if case.project else ():
        if function.uses(U):
            raise InputError(f"problem.project cannot go with {function.label}, which uses u.")
    if case.project and is_computed:
        raise InputError(
            f"problem.project cannot go with a velocity from {origin}, which has no "
            "divergence but that of its sources and its storage. Leave it out."
        )
    if case.project and all(m.velocity is None for m in case.materials):
        note("problem.project has no effect without a velocity")
    if any(case.gradient) and any(m.velocity is not None for m in case.materials):
        raise InputError(
            "problem.gradient cannot go with a velocity, since what that carries would not be "
            "periodic. Solve for u - gradient . x, whose source has -velocity . gradient more."
        )
    for own in case.materials if isinstance(case.problem.velocity, Earlier) else ():
        if (own.exact or case.problem.exact) and not (own.source or case.problem.source):
            raise InputError(
                "the source cannot be derived from `exact` when the velocity comes from a file. "
                "Give problem.source too."
            )


def _check_coupling(case: Case) -> None:
    """The keys by which one equation meets another, or a flow."""
    materials, problem = case.materials, case.problem
    has_dispersion = any(material.dispersivity for material in materials)
    has_gravity = any(material.gravity for material in materials)
    if has_dispersion and all(material.velocity is None for material in materials):
        raise InputError("`dispersivity` needs a velocity, whose speed it multiplies. Give one.")
    if any(m.dispersivity and (m.kappa or problem.kappa) is None for m in materials):
        note("`dispersivity` adds to kappa, which is 1 unless it is given. Set problem.kappa")
    if has_gravity and any(entry.kind == "resistance" for entry in case.interfaces):
        raise InputError(
            "`gravity` cannot go with an [[interface]] that has a resistance or a ratio. Give that "
            "layer cells of its own."
        )
    if any(case.gradient) and any(entry.ratio for entry in case.interfaces):
        raise InputError(
            "problem.gradient cannot go with a `ratio`, since u would then rise by another amount "
            "in each material. Multiply each kappa by its solubility, and leave the ratio out."
        )
    coefficients = formulas_in(tuple(replace(m, source=None) for m in materials))
    is_coupled = isinstance(problem.velocity, Flux) or any(f.unknowns for f in coefficients)
    for own in materials if is_coupled or has_dispersion or has_gravity else ():
        if (own.exact or problem.exact) and not (own.source or problem.source):
            raise InputError(
                "the source cannot be derived from `exact` with `dispersivity`, `gravity` or a "
                "coefficient that uses another equation. Give problem.source too."
            )
