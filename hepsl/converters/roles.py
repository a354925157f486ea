"""Which channels are signal regions, and which are control regions that an SL absorbs."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from hepsl.errors import InputError, listing, suggestion
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Likelihood
from hepsl.models.spec import Role
from hepsl.vocabulary import Term, name_phrases

_LOW_PURITY = 0.05
"""A channel whose best s/b is below this share of the purest channel's looks like a control region."""
_LOW_SENSITIVITY = 0.02
"""So does one with less than this share of Σ s²/b: leaving its signal out moves a limit by about 1%."""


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
    """A role that is set wins, then the channel's name, then how little signal it holds."""
    if not source.has_channels:
        return {}
    model = source.as_binned()
    spec = model.spec
    roles: dict[str, ChannelRole] = {}
    for channel in spec.channels:
        named = role_in_name(channel.name)
        if channel.role is not None:
            roles[channel.name] = ChannelRole(channel.role, "you or the source set it")
        elif named is not None:
            roles[channel.name] = ChannelRole(named, "its name")
    named_signal = any(role.role == "signal" for role in roles.values())
    purity, sensitivity = _signal_shares(model)
    free = {
        p.name for p in spec.parameters if p.constraint is None and not p.fixed and p.name not in spec.pois
    }
    for at, channel in enumerate(spec.channels):
        if channel.name in roles:
            continue
        fixes_a_norm = any(sample.names() & free for sample in channel.samples)
        if named_signal and (purity[at] < _LOW_PURITY or sensitivity[at] < _LOW_SENSITIVITY):
            roles[channel.name] = ChannelRole("control", "others are named as signal regions")
        elif (
            purity.any() and fixes_a_norm and purity[at] < _LOW_PURITY and sensitivity[at] < _LOW_SENSITIVITY
        ):
            roles[channel.name] = ChannelRole("control", "it fixes a normalisation and holds little signal")
        else:
            roles[channel.name] = ChannelRole("signal", "nothing marks it as a control region")
    if all(
        role.role == "control" and channel.role is None
        for channel, role in ((c, roles[c.name]) for c in spec.channels)
    ):
        roles = dict.fromkeys(roles, ChannelRole("signal", "no other channel is a signal region"))
    return {channel.name: roles[channel.name] for channel in spec.channels}


def signal_region_mask(model: Likelihood) -> Array:
    """Over the binned form. Without channels, every bin is a signal region."""
    mask = np.ones(len(model.binned().bins), dtype=bool)
    for name, role in channel_roles(model).items():
        mask[model.regions()[name]] = role.role == "signal"
    if not mask.any():
        raise InputError("every channel is a control region; name at least one with --signal-region")
    return mask


def _signal_shares(model: BinnedModel) -> tuple[Array, Array]:
    """Each channel's best s/b as a share of the highest, and its share of Σ s²/b."""
    x = model.parameters.init.copy()
    x[list(model.parameters.pois)] = 0
    background = model.yields(x)
    x[list(model.parameters.pois)] = 1
    signal = np.abs(model.yields(x) - background)
    ratio = signal / np.maximum(np.abs(background), 1.0)
    purity = np.array([ratio[rows].max() for rows in model.rows.values()])
    sensitivity = np.array([(ratio * signal)[rows].sum() for rows in model.rows.values()])
    return purity / (purity.max() or 1), sensitivity / (sensitivity.sum() or 1)
