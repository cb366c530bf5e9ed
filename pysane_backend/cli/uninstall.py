"""`pyscan uninstall`"""

from pathlib import Path

import click

from pysane_backend.cli.install import carry_out, root_option
from pysane_backend.install.registration import Registration


@click.command("uninstall")
@root_option
def command(root: Path) -> None:
    """Undo `pyscan install`.

    Files that you have edited stay, and so do calibrations and pyscan itself.
    """
    if not carry_out(Registration(root).uninstall(), root):
        click.echo("Nothing to remove: there is no record of `pyscan install`.")
