"""Which channels are signal regions, and which are control regions that an SL absorbs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from hepsl.converters.role_evidence import Evidence
from hepsl.errors import InputError, listing, suggestion
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.spec import Role
from hepsl.vocabulary import Term, name_phrases


@dataclass(frozen=True)
class ChannelRole:
    role: Role
    reason: str


def matching(patterns: Sequence[str], names: Sequence[str], what: str) -> list[str]:
    """The names that the patterns pick. A pattern is a name, a glob, or several of those with commas."""
    picked: set[str] = set()
    for whole in patterns:
        for pattern in [whole] if whole in names else map(str.strip, whole.split(",")):
            found = [pattern] if pattern in names else [name for name in names if fnmatchcase(name, pattern)]
            if not found:
                raise InputError(f"no {what} matches '{pattern}'; {suggestion(pattern, names)}")
            picked.update(found)
    return [name for name in names if name in picked]


def with_named_roles(model: Likelihood, control: Sequence[str], signal: Sequence[str]) -> Likelihood:
    """Sets roles by the patterns of `matching`. If only one kind is named, all other channels are of the other."""
    if not model.has_channels:
        raise InputError(
            "--control-region and --signal-region need a model with channels, and an SL has none"
        )
    names = list(model.regions())
    controls, signals = matching(control, names, "channel"), matching(signal, names, "channel")
    both = [name for name in controls if name in signals]
    if both:
        raise InputError(f"{listing(both)} cannot be both a control and a signal region")
    rest: Role | None = None if control and signal else "signal" if control else "control"
    return model.with_roles(
        {name: "control" if name in controls else "signal" if name in signals else rest for name in names}
    )


def with_roles_of(model: Likelihood, source: Likelihood) -> Likelihood:
    """With the `channel_roles` of `source` stated. A signal has a say in them, and its background must keep them."""
    return model.with_roles({name: one.role for name, one in channel_roles(source).items()})


def role_in_name(name: str) -> Role | None:
    """That of the first word in it that names a kind of region."""
    for phrase in name_phrases(name):
        if Term.CONTROL_REGION in phrase.terms:
            return "control"
        if phrase.terms & {Term.SIGNAL_REGION, Term.SIGNAL}:
            return "signal"
    return None


def channel_roles(source: Likelihood) -> dict[str, ChannelRole]:
    """A role that is set wins, then the channel's name, and then the evidence of its bins."""
    if not source.has_channels:
        return {}
    model = source.as_binned()
    roles = _stated_roles(model)
    if len(roles) < len(model.rows):
        evidence = _evidence(model, roles)
        has_signal_region = any(one.role == "signal" for one in roles.values())
        roles = {
            name: roles.get(name) or _by_evidence(evidence, rows, has_signal_region)
            for name, rows in model.rows.items()
        }
    if all(roles[channel.name].role == "control" and channel.role is None for channel in model.spec.channels):
        return dict.fromkeys(roles, ChannelRole("signal", "no other channel is a signal region"))
    return roles


def control_bin_choices(model: BinnedModel) -> list[frozenset[str]]:
    """The sets of bins that an SL might absorb, the likeliest first. That is the bins of the control regions.

    The others absorb single bins too, or only the bins that fix the free normalisations. They are offered where
    the roles are a guess, or leave a normalisation open. A role that is set holds in all.
    """
    stated, default = _stated_roles(model), ~signal_region_mask(model)
    evidence = _evidence(model, stated)
    is_set = model.in_role("control") | model.in_role("signal")
    # Where names mark the signal regions, the other channels are no guess.
    is_guessed = evidence.is_normalised & ~_in_role(model, stated, "control")
    is_guessed &= not _in_role(model, stated, "signal").any()
    fixing = evidence.is_fixing & ~is_set
    masks = [default]
    if is_guessed.any() or (fixing & ~default).any():
        fewest, more = (default & ~is_guessed) | fixing, default | fixing
        masks += [more, fewest]
        if evidence.purity.any():
            masks.append(more | evidence.least_sensitive(evidence.is_normalised & ~is_set & ~more))
    bins = np.array(model.bins, dtype=object)
    return list(dict.fromkeys(frozenset(bins[mask]) for mask in masks if not mask.all()))


def _stated_roles(model: BinnedModel) -> dict[str, ChannelRole]:
    roles = {}
    for channel in model.spec.channels:
        if channel.role is not None:
            roles[channel.name] = ChannelRole(channel.role, "you or the source set it")
        elif named := role_in_name(channel.name):
            roles[channel.name] = ChannelRole(named, "its name")
    return roles


def _in_role(model: BinnedModel, roles: Mapping[str, ChannelRole], role: Role) -> Array:
    is_it = [name in roles and roles[name].role == role for name in model.rows]
    return np.repeat(is_it, [len(rows) for rows in model.rows.values()])


def _evidence(model: BinnedModel, stated: Mapping[str, ChannelRole]) -> Evidence:
    return Evidence.of(model, _in_role(model, stated, "control"), _in_role(model, stated, "signal"))


def _by_evidence(evidence: Evidence, rows: Array, has_signal_region: bool) -> ChannelRole:
    """For the channel with these bins. `has_signal_region` says whether another is stated to be one."""
    fixed = list(dict.fromkeys(filter(None, (evidence.fixes[row] for row in rows))))
    others = rows[~evidence.is_fixing[rows]]
    is_idle = evidence.purity.any() and evidence.is_impure(others) and evidence.is_insensitive(others)
    if fixed and (is_idle or not len(others)):
        return ChannelRole("control", f"it fixes {listing(fixed, 3)}, with the least signal of all that can")
    if evidence.is_predicted[rows].all() and not fixed and not has_signal_region:
        return ChannelRole("signal", "other channels predict its background")
    if has_signal_region and (evidence.is_impure(rows) or evidence.is_insensitive(rows)):
        return ChannelRole("control", "others are named as signal regions")
    if is_idle and evidence.is_normalised[rows].any():
        return ChannelRole("control", "it measures a normalisation and holds little signal")
    return ChannelRole("signal", "nothing marks it as a control region")


def signal_region_mask(model: Likelihood) -> Array:
    """Over the binned form. Without channels, every bin is a signal region."""
    mask = np.ones(len(model.binned().bins), dtype=bool)
    for name, role in channel_roles(model).items():
        mask[model.regions()[name]] = role.role == "signal"
    if not mask.any():
        raise InputError(
            "every channel is a control region",
            advice="name at least one with --signal-region",
            options=["signal_region"],
        )
    return mask
