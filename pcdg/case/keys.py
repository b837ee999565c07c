"""The tables and keys that a case may have, and what to say about any other."""

from collections.abc import Collection

from pcdg.base.spelling import listed, nearest, normal_word, shorten
from pcdg.case.mesh_keys import MESH_KEYS

_MATERIAL = (
    "kappa",
    "source",
    "reaction",
    "exact",
    "velocity",
    "initial",
    "capacity",
    "stored",
    "latent_heat",
    "dispersivity",
    "gravity",
)
_SELECTOR = ("on", "where", "name", "equation")
# The keys of [problem] that concern the whole case, and so stay there if it has several equations.
WHOLE_CASE = ("axisymmetric",)
CONDITIONS = ("dirichlet", "neumann", "robin", "power")
INTERFACE_CONDITIONS = ("resistance", "dirichlet", "source", "power")
# The keys of elasticity: for [problem] and regions, for [problem] only, and for boundaries.
SOLID = (
    "young",
    "poisson",
    "stiffness",
    "orientation",
    "density",
    "force",
    "expansion",
    "temperature",
)
ELASTIC = ("type", "plane", "strain")
LOADS = ("displacement", "roller", "pressure", "traction", "force")
_EQUATION = (*_MATERIAL, "gradient", "absolute_zero", "project", "bounds", *ELASTIC, *SOLID)
KEYS = {
    "parameters": (),  # the user's own names, which `Parameters` reads
    "mesh": MESH_KEYS,
    "problem": (*_EQUATION, *WHOLE_CASE),
    "equation": _EQUATION,  # in a table for each name
    "region": (*_SELECTOR, *_MATERIAL, "degree", "power", "active", *SOLID),
    "boundary": (*_SELECTOR, *CONDITIONS, "radiation", *LOADS),
    "interface": ("between", *_SELECTOR, *INTERFACE_CONDITIONS, "ratio"),
    "source": ("at", "along", "rate", "name", "equation", "brings"),
    "method": ("name", "degree", "chi", "gamma", "switch", "penalty", "quadrature"),
    "solver": ("type", "matrix", "rtol", "max_iterations", "petsc"),
    "time": ("start", "end", "tolerance", "step", "max_step", "save"),
    "modes": ("count", "near"),
    "adapt": ("tolerance", "max_dofs", "type"),
    "output": (
        "file",
        "probes",
        "picture",
        "partitions",
        "lines",
        "fluxes",
        "estimate",
        "von_mises",
        "history",
        "history_every_step",
    ),
}
ARRAYS = ("region", "boundary", "interface", "source")
# The keys whose value may be a table of its own.
INNER_KEYS: dict[str, tuple[str, ...]] = {
    "robin": ("coefficient", "ambient"),
    "temperature": ("field", "file", "time", "reference", "equation"),
    **dict.fromkeys(
        ("young", "poisson", "orientation", "density", "force", "expansion"), ("field",)
    ),
    "surfaces": ("on", "shape"),
    **dict.fromkeys(("outline", "holes"), ("centre", "radius")),
    "lines": ("from", "to", "points", "file"),
    "radiation": ("emissivity", "ambient", "sigma"),
    "latent_heat": ("amount", "at", "width"),
    "initial": ("field", "file", "time", "equation"),
    "dispersivity": ("longitudinal", "transverse"),
    "velocity": ("field", "file", "factor", "time", "equation", "flux"),
    **dict.fromkeys(("longitudinal", "transverse", "gravity"), ("field",)),
    **dict.fromkeys(("kappa", "capacity", "source", "reaction", "where", "degree"), ("field",)),
}

# The keys whose formulas may use u.
WITH_U = (
    "kappa",
    "capacity",
    "stored",
    "reaction",
    "source",
    "velocity",
    "neumann",
    "coefficient",
    "emissivity",
    "resistance",
    "ratio",
)
# And those that may use the unknowns of other equations, and derivatives.
WITH_UNKNOWNS = (
    *WITH_U,
    *("longitudinal", "transverse", "gravity", "amount", "at", "dirichlet", "ambient"),
    *("young", "poisson", "force", "expansion", "temperature", "pressure", "traction"),
)

# What other codes call our keys. They are suggested, not accepted, so that each key has one name.
_OTHER_NAMES = {
    "kappa": ("k", "conductivity", "diffusivity", "diffusion", "permeability"),
    "source": ("f", "rhs", "load", "forcing", "well", "wells"),
    "reaction": ("c",),
    "velocity": ("wind", "advection", "convection", "flow", "v", "w", "beta"),
    "initial": ("u0", "guess", "initial_condition", "initial_value"),
    "step": ("dt", "timestep", "time_step"),
    "max_step": ("dt_max", "dtmax", "max_dt", "maxstep", "largest_step"),
    "end": ("stop", "final", "t_end", "duration"),
    "capacity": ("storage", "storativity", "porosity", "density", "heat_capacity"),
    "modes": ("eigen", "eigenmodes", "eigenvalues", "modal"),
    "count": ("n", "number", "nev"),
    "near": ("target", "shift", "sigma"),
    "stored": ("enthalpy", "isotherm", "content"),
    "latent_heat": ("latent", "phase_change", "melting"),
    "bounds": ("limits", "limiter", "range"),
    "exact": ("u", "solution"),
    "young": ("e", "modulus", "youngs_modulus", "young_modulus", "elastic_modulus"),
    "poisson": ("nu", "poisson_ratio", "poissons_ratio"),
    "expansion": ("cte", "thermal_expansion"),
    "displacement": ("fixed", "clamped"),
    "roller": ("symmetry", "slip", "sliding"),
    "degree": ("p", "order"),
    "rtol": ("tol", "tolerance"),
    "tolerance": ("tol", "rtol", "error", "accuracy"),
    "max_iterations": ("max_it", "maxit", "maxiter"),
    "name": ("scheme", "type", "kind", "method"),
    "kind": ("type",),
    "type": ("name", "kind", "solver"),
    "file": ("path", "filename", "mesh", "output"),
    "cells": ("n", "elements"),
    "on": ("tag", "tags", "id"),
    "dirichlet": ("value", "temperature"),
    "neumann": ("flux",),
    "coefficient": ("h", "alpha"),
    "boundary": ("bc", "bcs", "boundaries"),
    "region": ("material", "materials"),
    "interface": ("contact", "contacts"),
    "rate": ("power", "q", "strength", "value"),
    "at": ("point", "position", "location"),
    "from": ("start",),
    "to": ("end",),
    "centre": ("center",),
    "equation": ("equations", "species", "unknown", "variable"),
    "dispersivity": ("dispersion",),
    "ratio": ("partition", "solubility"),
}


def normal(key: object) -> str:
    """A key as the tables above spell it."""
    return normal_word(str(key)).replace("-", "_")


def heading(table: str) -> str:
    if table == "equation":
        return "[equation.NAME]"
    return f"[[{table}]]" if table in ARRAYS else f"[{table}]"


def unknown_table(name: str) -> str:
    if homes := _homes(name):
        return f"the key '{name}' is outside any table. {homes}"
    if guess := _guess(name, KEYS):
        return f"unknown table '{shorten(name, 40)}'. Did you mean {heading(guess)}?"
    tables = listed(map(heading, KEYS), "and")
    return f"unknown table '{shorten(name, 40)}'. The tables are {tables}."


def unknown_key(key: str, known: Collection[str], place: str) -> str:
    start = f"unknown key '{shorten(key, 40)}' in {place}."
    if key in INNER_KEYS["robin"] and "robin" in known:
        return f"{start} Write robin = {{ coefficient = ..., ambient = ... }}."
    if key == "emissivity" and "radiation" in known:
        return f"{start} Write radiation = {{ emissivity = ..., ambient = ... }}."
    guess, homes = _guess(key, known), _homes(key)
    if guess and (not homes or key in _OTHER_NAMES.get(guess, ())):
        return f"{start} Did you mean '{guess}'?"
    return f"{start} {homes or 'The keys there are ' + listed(known, 'and') + '.'}"


def _guess(word: str, known: Collection[str]) -> str | None:
    for key in known:
        if word in _OTHER_NAMES.get(key, ()):
            return key
    return nearest(word, known)


def _homes(key: str) -> str:
    tables = [table for table, keys in KEYS.items() if key in keys and table != "equation"]
    tables.sort(key=ARRAYS.__contains__)
    if not tables:
        return ""
    setting = f" (with --set: {tables[0]}.{key})" if tables[0] not in ARRAYS else ""
    return f"It belongs under {listed(map(heading, tables))}{setting}."
