"""The flags that settle what a table or a log leaves open."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer


def _option(name: str, metavar: str | None, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False, rich_help_panel="Reading the file")


@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    """For any table."""

    decimal: Annotated[
        str | None, _option("--decimal", "point|comma", "The decimal mark, where 1,234 is in doubt.")
    ] = None
    totals: Annotated[
        str | None, _option("--totals", "drop|keep", "What to do with a row that looks like a total.")
    ] = None
    sheet: Annotated[str | None, _option("--sheet", "NAME", "A workbook's sheet, by name or by position from 1.")] = (
        None
    )
    encoding: Annotated[str | None, _option("--encoding", "NAME", "The text's encoding, such as cp1250.")] = None
    delimiter: Annotated[str | None, _option("--delimiter", "MARK", "What separates the cells, such as ; or tab.")] = (
        None
    )

    def options(self) -> dict[str, Any]:
        """The keyword arguments for a reader."""
        return {name: value for name, value in asdict(self).items() if value}


@dataclass(frozen=True, kw_only=True)
class LogReadFlags(ReadFlags):
    """For a log."""

    date_order: Annotated[str | None, _option("--date-order", "dmy|mdy|ymd", "How to read 01/02/2024.")] = None
    time_zone: Annotated[
        str | None, _option("--time-zone", "ZONE", "The zone of times that name none, such as Europe/Berlin.")
    ] = None
    bad_rows: Annotated[
        str | None,
        _option("--bad-rows", "skip|stop", "Skip all rows with a blank or unreadable time or work, or none."),
    ] = None
    unfinished: Annotated[
        str | None, _option("--unfinished", "keep|drop", "Jobs without an end run until the log ends, or are left out.")
    ] = None
    odd_times: Annotated[
        str | None, _option("--odd-times", "keep|drop", "Times that look wrong, such as a stray date in 1970.")
    ] = None
    exact_names: Annotated[
        bool, _option("--exact-names", None, "Keep categories apart that differ only in case or a final full stop.")
    ] = False
