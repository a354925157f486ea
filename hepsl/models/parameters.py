"""Parameters: one by one as a model declares them, and as arrays for the fit."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hepsl.errors import InputError, listing, suggestion
from hepsl.models.arrays import Array, along
from hepsl.models.constraints import CONSTRAINTS
from hepsl.models.constraints.base import ConstraintKind
from hepsl.models.constraints.bifurcated import BifurcatedConstraint
from hepsl.models.constraints.discrete import DiscreteConstraint

_REDRAWS = 200
_bifurcated = lru_cache(maxsize=1024)(BifurcatedConstraint)


@dataclass(frozen=True)
class Constraint:
    """An auxiliary measurement `aux`. The meaning of `width` depends on the kind."""

    kind: str = "gaussian"
    aux: float = 0.0
    width: float = 1.0

    @property
    def law(self) -> ConstraintKind:
        return CONSTRAINTS[self.kind]


@dataclass(frozen=True)
class TwoWidths(Constraint):
    """Of the kind "bifurcated": `width` holds above aux, and `ratio` times it below."""

    ratio: float = 1.0

    @property
    def law(self) -> ConstraintKind:
        return _bifurcated(self.ratio)


@dataclass(frozen=True)
class Alternatives(Constraint):
    """Of the kind "discrete": the parameter picks one of several models, and model k adds `penalties[k]` to −ln L."""

    penalties: tuple[float, ...] = (0.0,)

    @property
    def law(self) -> ConstraintKind:
        return DiscreteConstraint(self.penalties)


@dataclass(frozen=True)
class Parameter:
    name: str
    init: float = 0.0
    lower: float = -np.inf
    upper: float = np.inf
    fixed: bool = False
    constraint: Constraint | None = None
    groups: tuple[str, ...] = ()
    """Labels such as "theory", which an SL can keep apart as partitions."""
    prefit: float | None = None
    """Where the full model starts one that nothing measures, if `init` comes from a fit."""

    @property
    def centre(self) -> float | None:
        """The value that its constraint prefers. None without one, or with a flat one."""
        one = self.constraint
        unit = one and float(one.law.asimov(np.array(1.0), np.array(one.width)))
        return one.aux / unit if one and unit else None


def before_fit(parameter: Parameter) -> float:
    """The value that its constraint prefers, or else where the full model starts it. A fixed one keeps its value."""
    value = parameter.prefit if (centre := parameter.centre) is None else centre
    if value is None or parameter.fixed:
        return parameter.init
    return min(max(value, parameter.lower), parameter.upper)


class ParameterSet:
    """The parameters of a likelihood. Auxiliary data are vectors over all of them, 0 where unconstrained."""

    def __init__(self, parameters: Sequence[Parameter], pois: Sequence[str] = ()) -> None:
        self.items = tuple(parameters)
        self.names = tuple(p.name for p in parameters)
        self._positions = {name: position for position, name in enumerate(self.names)}
        if len(self._positions) < len(self.names):
            repeated = [name for name, count in Counter(self.names).items() if count > 1]
            raise InputError(f"parameters declared twice: {listing(repeated)}")
        for parameter in parameters:
            _check(parameter)
        self.pois = tuple(self.index(name) for name in pois)
        self.init = np.array([p.init for p in parameters], dtype=float)
        self.lower = np.array([p.lower for p in parameters], dtype=float)
        self.upper = np.array([p.upper for p in parameters], dtype=float)
        self.fixed = np.array([p.fixed for p in parameters], dtype=bool)
        self.constrained = np.array([p.constraint is not None for p in parameters], dtype=bool)
        self.aux = np.array([p.constraint.aux if p.constraint else 0 for p in parameters], dtype=float)
        self.width = np.array([p.constraint.width if p.constraint else 1 for p in parameters], dtype=float)
        by_law: dict[ConstraintKind, list[int]] = {}
        constraints = [(at, p.constraint) for at, p in enumerate(parameters) if p.constraint]
        for at, constraint in sorted(constraints, key=lambda pair: pair[1].kind):
            by_law.setdefault(constraint.law, []).append(at)
        self._kinds = [(law, np.array(rows)) for law, rows in by_law.items()]
        self.alternatives = {at: len(c.penalties) for at, c in constraints if isinstance(c, Alternatives)}
        """By position, among how many alternatives each discrete index chooses."""
        gaussian = [p.constraint is not None and p.constraint.kind == "gaussian" for p in parameters]
        self.centres = np.where(gaussian, self.aux, self.init)
        """Where the constraints are best met."""
        self.spread = np.full(len(self), np.inf)
        for kind, rows, width in self._by_kind(self.aux):
            self.spread[rows] = kind.spread(self.aux[rows], width)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: str) -> bool:
        return name in self._positions

    def index(self, name: str) -> int:
        if name not in self._positions:
            raise InputError(f"the model has no parameter '{name}'; {suggestion(name, self.names)}")
        return self._positions[name]

    def penalty(self, x: Array, aux: Array) -> Array:
        """The constraints' part of −ln L, without constants. `x` and `aux` have the same number of axes."""
        total = np.zeros(x.shape[1:])
        for kind, rows, width in self._by_kind(x):
            total = total + kind.penalty(x[rows], aux[rows], width).sum(axis=0)
        return total

    def penalty_derivatives(self, x: Array, aux: Array) -> tuple[Array, Array]:
        first, second = np.zeros(x.shape), np.zeros(x.shape)
        for kind, rows, width in self._by_kind(x):
            first[rows], second[rows] = kind.derivatives(x[rows], aux[rows], width)
        return first, second

    def constant(self, aux: Array) -> float:
        return float(sum(kind.constant(aux[rows], width).sum() for kind, rows, width in self._by_kind(aux)))

    def asimov(self, x: Array) -> Array:
        aux = np.zeros(x.shape)
        for kind, rows, width in self._by_kind(x):
            aux[rows] = kind.asimov(x[rows], width)
        return aux

    def draw_aux(self, x: Array, rng: np.random.Generator, toys: int) -> Array:
        """Auxiliary data for toys thrown at `x`: shape (parameters, toys)."""
        aux = np.zeros((len(self), toys))
        for kind, rows, width in self._by_kind(aux):
            aux[rows] = kind.draw_aux(x[rows, None], width, rng, (len(rows), toys))
        return aux

    def draw_prior(self, x: Array, aux: Array, rng: np.random.Generator, toys: int) -> Array:
        """Floating constrained parameters drawn from their constraints, within bounds; the rest stay at `x`."""
        points = np.repeat(x[:, None], toys, axis=1)
        for kind, rows in self._kinds:
            rows = rows[~self.fixed[rows]]
            drawn = kind.draw_prior(aux[rows, None], self.width[rows, None], rng, (len(rows), toys))
            row, toy = np.nonzero((drawn < self.lower[rows, None]) | (drawn > self.upper[rows, None]))
            for _ in range(_REDRAWS):
                if not len(row):
                    break
                at = rows[row]
                drawn[row, toy] = again = kind.draw_prior(aux[at], self.width[at], rng, at.shape)
                outside = (again < self.lower[at]) | (again > self.upper[at])
                row, toy = row[outside], toy[outside]
            else:
                raise InputError(
                    f"the bounds of '{self.names[rows[row[0]]]}' leave out nearly all of its constraint, "
                    "so it cannot be sampled; widen the bounds or fix it"
                )
            points[rows] = drawn
        return points

    def _by_kind(self, like: Array) -> Iterator[tuple[ConstraintKind, Array, Array]]:
        for kind, rows in self._kinds:
            yield kind, rows, along(self.width[rows], like)


def _check(parameter: Parameter) -> None:
    name, constraint = parameter.name, parameter.constraint
    if not math.isfinite(parameter.init):
        raise InputError(f"parameter '{name}' starts at {parameter.init}; give a finite value")
    if not parameter.lower <= parameter.upper:
        raise InputError(f"parameter '{name}' has bounds [{parameter.lower}, {parameter.upper}]; swap them")
    if constraint is None:
        return
    if constraint.kind not in CONSTRAINTS and not isinstance(constraint, TwoWidths | Alternatives):
        raise InputError(
            f"parameter '{name}' has the unknown constraint '{constraint.kind}'; "
            + suggestion(constraint.kind, CONSTRAINTS)
        )
    if not (0 < constraint.width < np.inf and math.isfinite(constraint.aux)):
        raise InputError(f"the constraint on '{name}' needs a positive width and a finite auxiliary value")
    if constraint.aux < constraint.law.least_aux:
        raise InputError(
            f"the {constraint.kind} constraint on '{name}' cannot have the auxiliary value {constraint.aux:g}; "
            "give a positive one"
        )
