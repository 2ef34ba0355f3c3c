"""What readers find out about a file."""

from batlab.results.findings.finding import note, warning
from batlab.results.text.formatting import format_names


@note
def file_edited() -> str:
    return "The file was changed after BATLab wrote it, so it was read as another program's."


@warning
def numbers_changed(file: str) -> str:
    return f"The numbers in {file} are not those that BATLab wrote: they were edited, rounded or damaged."


@note
def emcee_walkers() -> str:
    return (
        "Each of emcee's walkers counts as a chain here, although they are not independent. "
        "The file includes their burn-in: leave it out with load(path, discard=...)."
    )


@note
def text_columns(names: list[str]) -> str:
    return f"Columns of text were left out: {format_names(names)}."


@note
def encoding_guessed(names: list[str]) -> str:
    return (
        "The header is not Unicode and was read as Windows-1252. "
        f"If {format_names(names)} looks wrong, pass encoding=."
    )
