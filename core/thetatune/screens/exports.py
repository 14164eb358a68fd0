"""A screen's winners, in the formats that engines and other tools take."""

from collections.abc import Sequence

from thetatune.formats.exports import Export, option_lines
from thetatune.formats.numbers import format_value
from thetatune.protocol.screens import Change
from thetatune.screens.change_file import write_changes, write_json

EXPORT_FORMATS = {
    "changes": "A file of changes: option, off, on, name",
    "values": "Each option with its new value",
    "setoption": "UCI setoption commands",
    "fastchess": "Arguments for fastchess and cutechess: option.X=V",
    "json": "The changes as the API takes them",
}


def export_winners(export_format: str, winners: Sequence[Change]) -> Export:
    warnings = [] if winners else ["The screen has no winners."]
    if export_format == "json":
        return Export(write_json(winners), warnings, ".json", export_format)
    values = {option: format_value(on) for change in winners for option, on in change.on.items()}
    text = write_changes(winners) if export_format == "changes" else option_lines(export_format, values)
    return Export(text, warnings, ".txt", export_format)
