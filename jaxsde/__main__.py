"""`python -m jaxsde` is the `jaxsde` command."""

from ._cli.main import run

run()
