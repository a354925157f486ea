"""The groups of nuisance parameters that `--partition` asks for."""

from collections.abc import Sequence

from hepsl.converters.roles import matching
from hepsl.errors import InputError, listing
from hepsl.models.likelihood import Likelihood
from hepsl.option_values import Assignment


def parameter_groups(model: Likelihood, partition: Sequence[Assignment[str]] = ()) -> dict[str, list[int]]:
    """The positions of the floating constrained parameters in each group: by option, or else as the model labels them."""
    parameters = model.parameters
    usable = {
        at: model.owner_of(at)
        for at, one in enumerate(parameters.items)
        if one.constraint and not one.fixed and at not in parameters.pois
    }
    names = list(dict.fromkeys(usable.values()))
    group_of = {p.name: p.groups[0] for p in parameters.items if p.groups and not partition}
    for item in partition:
        members = matching([item.value], names, "constrained nuisance parameter")
        if twice := [name for name in members if group_of.get(name, item.name) != item.name]:
            raise InputError(f"{listing(twice)} cannot be in two partitions")
        group_of.update(dict.fromkeys(members, item.name))
    groups: dict[str, list[int]] = {item.name: [] for item in partition}
    for at, name in usable.items():
        if name in group_of:
            groups.setdefault(group_of[name], []).append(at)
    return groups
