"""Some of a model's bins or channels."""

from collections.abc import Sequence

from hepsl.converters.roles import matching
from hepsl.models.likelihood import Likelihood


def selected(model: Likelihood, patterns: Sequence[str]) -> Likelihood:
    """Only the channels, or of an SL the bins or channels, that the patterns name."""
    channels = {region: model.channel_of(region) for region in model.regions()}
    names = set(matching(patterns, list(dict.fromkeys([*channels, *channels.values()])), model.region_word))
    return model.with_regions({region for region, channel in channels.items() if names & {region, channel}})
