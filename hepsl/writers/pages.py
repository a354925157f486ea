"""Self-contained HTML pages from the templates."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hepsl.display import show
from hepsl.validation.result import percent
from hepsl.validation.tables import estimate, size
from hepsl.version import __version__


def page(template: str, **content: Any) -> bytes:
    environment = Environment(
        loader=PackageLoader("hepsl.writers"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        percent=percent,
        size=size,
        estimate=estimate,
        number=lambda value: f"{value:.4g}" if isinstance(value, float) else show(value),
    )
    return environment.get_template(template).render(version=__version__, **content).encode(errors="replace")
