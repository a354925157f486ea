"""The hepsl.unbinned format: categories of events, with parametric shapes."""

from typing import Any

from hepsl.errors import InputError, suggestion
from hepsl.formats.fields import mapping, naming, number, numbers
from hepsl.formats.schemas import require_valid
from hepsl.models import shapes
from hepsl.models.bin_axes import density_axes, with_axes
from hepsl.models.unbinned.categories import Category, Process, unbinned_model
from hepsl.models.unbinned.likelihood import UnbinnedModel
from hepsl.readers.options import ReadOptions
from hepsl.readers.own_formats.events import EventFiles
from hepsl.readers.own_formats.model_file import (
    Entry,
    check_use,
    read_channel,
    read_modifiers,
    read_parameters,
)
from hepsl.readers.protocol import Source

# Each shape, with the keys that it needs and those it may have.
_SHAPES: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "gaussian": (shapes.Gaussian, ("mean", "width"), ()),
    "exponential": (shapes.Exponential, ("slope",), ()),
    "polynomial": (shapes.Polynomial, (), ("coefficients",)),
    "crystal_ball": (shapes.CrystalBall, ("mean", "width", "alpha", "n"), ("alpha_high", "n_high")),
}


def read(source: Source, options: ReadOptions) -> UnbinnedModel:
    document = source.document
    require_valid(document, "unbinned")
    events = EventFiles(source.file, options.decimal)
    model = unbinned_model(
        [_category(entry, events, options) for entry in document["categories"]],
        read_parameters(document["parameters"]),
        document["pois"],
        [read_channel(entry) for entry in document.get("channels", ())],
    )
    check_use(model.binned().spec)
    return with_axes(model, {one.name: density_axes(one, "") for one in model.as_binned().spec.channels})


def _category(entry: Entry, files: EventFiles, options: ReadOptions) -> Category:
    with naming(f"category '{entry['name']}'"):
        if "bin_width" in entry and "edges" in entry:
            raise InputError("bin_width and edges each set its bins; keep one")
        source: Any = {"file": entry["events"]} if isinstance(entry["events"], str) else entry["events"]
        if isinstance(source, list):
            events = numbers(source, "events")
        else:
            events = files.events(source["file"], source.get("column"), source.get("where", {}))
        low, high = numbers(entry["range"], "range", 2).tolist()
        width = number(entry["bin_width"], "bin_width") if "bin_width" in entry else None
        return Category(
            entry["name"],
            (low, high),
            events,
            [_process(process) for process in entry["processes"]],
            width if options.bin_width is None else options.bin_width,
            numbers(entry["edges"], "edges").tolist() if "edges" in entry else None,
            entry.get("role"),
        )


def _process(entry: Entry) -> Process:
    with naming(f"process '{entry['name']}'"):
        arguments = dict(entry["shape"])
        kind = arguments.pop("type")
        if kind not in _SHAPES:
            raise InputError(f"its shape has the unknown type '{kind}'; {suggestion(kind, _SHAPES)}")
        shape, needed, optional = _SHAPES[kind]
        mapping(arguments, f"its {kind} shape", needed, optional)
        return Process(
            entry["name"], number(entry["yield"], "yield"), shape(**arguments), read_modifiers(entry, 1)
        )
