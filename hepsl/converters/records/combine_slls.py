"""Several SLLS records as one, with nuisance parameters of the same name correlated."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace

from hepsl.converters.records.bends import curved
from hepsl.converters.records.recentre import Move, moved_channels
from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, listing
from hepsl.inference.optimise.minimise import minimise
from hepsl.models.expressions import quoted
from hepsl.models.modifiers import Formula, Modifier
from hepsl.models.parameters import Parameter
from hepsl.models.simplified.slls import SLLSModel
from hepsl.models.spec import Channel, ModelSpec

_TENSION_PULL = 1.0
"""In σ of the constraint. Slopes are measured for shifts of about this size, and mislead beyond it."""


@dataclass(frozen=True)
class _Part:
    spec: ModelSpec
    moves: Mapping[str, Move]
    names: Mapping[str, str]
    prefix: str
    factors: Mapping[str, Formula]

    def channels(self, shared: Container[str]) -> list[Channel]:
        """In the combination's names, and about its expansion point."""
        own = {name for name, combined in self.names.items() if combined in shared}
        spec = replace(self.spec, channels=tuple(curved(channel, own) for channel in self.spec.channels))
        return [
            _renamed(channel, self.names, self.prefix, self.factors)
            for channel in moved_channels(spec, self.moves)
        ]


def require_distinct(names: Sequence[Sequence[str]], what: str) -> None:
    """Refuses a name that two records share. `names` has each record's, and `what` says what they are."""
    clashing = [name for name, count in Counter(name for own in names for name in own).items() if count > 1]
    if clashing:
        raise InputError(
            f"these {what} are in more than one record: {listing(clashing)}. The same events must not count "
            "twice; if they are different ones, give each record a --prefix"
        )


def combined_slls(
    models: Sequence[SLLSModel], renames: Sequence[Mapping[str, str]], prefixes: Sequence[str]
) -> SLLSModel:
    """The product of the records' likelihoods, with one constraint for each shared parameter.

    Args:
        models: The records. A shared parameter is expanded about its value in the first that has it.
        renames: For each record, the combined name of those parameters whose name changes.
        prefixes: For each record, what goes in front of the names of its channels and bins.
    """
    parameters: dict[str, Parameter] = {}
    parts: list[_Part] = []
    pois: list[str] = []
    shared, origins = set(), []
    for model, given, prefix in zip(models, renames, prefixes, strict=True):
        spec = model.spec
        names = {p.name: given.get(p.name, p.name) for p in spec.parameters}
        if len(spec.pois) == 1 == len(pois) and names[spec.pois[0]] != pois[0] and spec.pois[0] not in given:
            note(
                "pois_identified",
                f"the signal strengths '{pois[0]}' and '{spec.pois[0]}' are taken to be the same",
            )
            names[spec.pois[0]] = pois[0]
        pois += [names[poi] for poi in spec.pois if names[poi] not in pois]
        modifiers = [modifier for _, sample in spec.samples() for modifier in sample.exact]
        exact = {name for modifier in modifiers for name in modifier.names()}
        # A constrained factor on whole samples, like the luminosity, can be restated in another record's units.
        scaled = exact - {name for m in modifiers if _scaled_by(m) is None for name in m.names()}
        moves = {}
        for own in spec.parameters:
            name = names[own.name]
            if own.fixed and own.name not in exact:
                moves[own.name] = Move(own.init, None)
            elif name not in parameters:
                parameters[name], moves[own.name] = replace(own, name=name), Move(own.init, name)
            else:
                shared.add(name)
                parameters[name], moves[own.name] = _joined(parameters[name], own, own.name in exact - scaled)
        origins += [
            (move.name, parameters[move.name].init + (own.init - move.to) / move.unit)
            for own in spec.parameters
            if (move := moves[own.name]).name is not None
        ]
        factors = {
            own.name: _restated_factor(moves[own.name], parameters[names[own.name]])
            for own in spec.parameters
            if own.name in scaled
            and own.constraint
            and own.constraint != parameters[names[own.name]].constraint
        }
        parts.append(_Part(spec, moves, names, prefix, factors))
    constrained = {name for name in shared if parameters[name].constraint}
    channels = [part.channels(constrained) for part in parts]
    require_distinct([[channel.name for channel in own] for own in channels], "channels")
    if pois and not all(model.spec.pois for model in models):
        note(
            "record_without_signal",
            "a record without a signal takes part only by constraining shared nuisance parameters",
        )
    correlated = sorted(shared - set(pois))
    note(
        "correlated_parameters",
        f"{len(correlated)} nuisance parameters are correlated between the records: {listing(correlated)}",
    )
    if any(model.one_step for model in models):
        note(
            "profiled_to_convergence",
            "the combination is profiled to convergence, since one step needs an expansion point of its own",
        )
    spec = ModelSpec((), tuple(parameters.values()), tuple(pois)).with_channels(
        c for own in channels for c in own
    )
    combined = SLLSModel(spec, exponential=None)
    _warn_of_far_pulls(combined, origins)
    return combined


def _warn_of_far_pulls(combined: SLLSModel, origins: Sequence[tuple[str, float]]) -> None:
    """`origins` holds each record's expansion point of each parameter, in the combination's units."""
    parameters = combined.parameters
    x = minimise(combined).x
    far = {
        name: None
        for name, origin in origins
        if name in parameters
        and abs(x[parameters.index(name)] - origin)
        > _TENSION_PULL * parameters.spread[parameters.index(name)]
    }
    if far:
        warn(
            "records_in_tension",
            f"the combined fit pulls {listing(far)} more than {_TENSION_PULL:g}σ from where a record was linearised, so the "
            "records are in tension and the combination may be off by several percent or more",
        )


def _joined(first: Parameter, other: Parameter, is_exact: bool) -> tuple[Parameter, Move]:
    """The shared parameter, and how to restate the other record about the first one's expansion point."""
    ours, theirs = first.constraint, other.constraint
    if ours is None and theirs is None:
        return replace(first, lower=min(first.lower, other.lower), upper=max(first.upper, other.upper)), Move(
            first.init, first.name
        )
    if ours is None or theirs is None:
        raise InputError(
            f"'{first.name}' is free in one record and constrained in another; part them with --separate"
        )
    unit = theirs.width / ours.width
    if ours.kind != theirs.kind or abs(unit - 1) > 1e-9 or abs(ours.aux - theirs.aux) > 1e-9 * ours.width:
        if is_exact or {ours.kind, theirs.kind} != {"gaussian"}:
            raise InputError(
                f"'{first.name}' has different constraints in the records; part them with --separate"
            )
        note(
            "different_constraints",
            f"'{first.name}' has different constraints in the records, and is correlated in units of each one's σ",
        )
    return first, Move(theirs.aux + (first.init - ours.aux) * unit, first.name, unit)


def _scaled_by(modifier: Modifier) -> str | None:
    """The parameter, if the modifier does nothing but multiply its whole sample by one."""
    factor = modifier.as_expression()
    return None if factor is None else factor.name


def _restated_factor(move: Move, shared: Parameter) -> Formula:
    """A record's own factor, in terms of the shared parameter."""
    return Formula(f"{move.to - move.unit * shared.init!r} + {move.unit!r} * {quoted(shared.name)}")


def _renamed(
    channel: Channel, names: Mapping[str, str], prefix: str, factors: Mapping[str, Formula]
) -> Channel:
    def restated(modifier: Modifier) -> Modifier:
        return factors.get(_scaled_by(modifier) or "") or modifier.renamed(names)

    # The impacts have their new names from `moved_channels`.
    samples = tuple(replace(s, modifiers=(*map(restated, s.exact), *s.impacts)) for s in channel.samples)
    return replace(
        channel,
        name=prefix + channel.name,
        labels=tuple(prefix + name for name in channel.bins),
        samples=samples,
    )
