"""fetch and check."""

import click

COMMANDS: list[click.Command] = []
