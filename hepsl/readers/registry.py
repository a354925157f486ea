"""Every reader, by the name of its format."""

from dataclasses import fields

from hepsl.options import Options
from hepsl.plugins import Registry
from hepsl.readers.protocol import Reader

TABLES = "hepdata"
"""The reader of tables, which also takes whatever no other recognises."""

# They are asked in this order, so a sure mark comes before a mere key, and a key before a card's keywords.
_BUILT_IN = {
    "histfactory": "workspaces:XML",
    "histfactory channel": "workspaces:XML_CHANNEL",
    "combine fit": "combine_fits:READER",
    "rooworkspace": "roofit:READER",
    TABLES: "tables:READER",
    "record": "own_formats:RECORD",
    "model": "own_formats:MODEL",
    "unbinned": "own_formats:UNBINNED",
    "validation": "own_formats:RESULT",
    "eft measurement": "eft:MEASUREMENT",
    "hs3": "hs3:READER",
    "fastprof": "fastprof:READER",
    "workspace": "workspaces:WORKSPACE",
    "patch": "workspaces:PATCH",
    "patchset": "workspaces:PATCHSET",
    "recipe": "own_formats:RECIPE",
    "opthylic": "opthylic:READER",
    "combine": "combine:READER",
}


def _check_plugin(name: str, reader: Reader) -> None:
    """With its name in front, a plug-in's option cannot clash with one that hepsl adds later."""
    if reader.options is None:
        return
    if not issubclass(reader.options, Options) or "__dataclass_fields__" not in vars(reader.options):
        raise TypeError("its options must be a frozen dataclass that extends Options")
    prefix = name.replace("-", "_") + "_"
    for item in fields(reader.options):
        if "declaration" not in item.metadata:
            raise TypeError(f"its option '{item.name}' must be declared with option()")
        if not item.name.startswith(prefix):
            raise TypeError(f"the name of its option '{item.name}' must start with '{prefix}'")


READERS: Registry[Reader] = Registry(
    "hepsl.readers",
    {name: f"hepsl.readers.{place}" for name, place in _BUILT_IN.items()},
    [item.name for item in fields(Reader)],
    _check_plugin,
)
