"""The ``doctor`` command."""

import platform

import typer

from smallsample._version import __version__


def doctor() -> None:
    """Show what is installed of R, rpy2 and the R packages, and how to get the rest."""
    from smallsample.r.diagnosis import diagnose

    findings = diagnose()
    typer.echo(f"smallsample {__version__}, Python {platform.python_version()}\n")
    for finding in findings:
        typer.echo(f"{finding.name:<12}{finding.version or '-':<12}{finding.problem or 'ok'}")
    commands = [finding.command for finding in findings if finding.command]
    if not commands:
        typer.echo("\nEvery result that has an R tool can be checked against live R.")
        return
    typer.echo("\nTo mend this, run:\n" + "".join(f"\n  {command}" for command in commands))
    typer.echo(
        "\nThe library's own methods need none of these. Where one is missing, "
        "`smallsample verify` uses R's recorded answers."
    )
