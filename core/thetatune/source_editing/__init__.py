"""Writes new values into an engine's source, where it declares them, and changes no other byte.

`tokens` and `code` find the brackets and scopes, and `declarations` the places that give a name a value. `rows` and
`layouts` tell a value from its bounds, `choice` picks the one place or refuses, and `edits` writes the number.
"""

from thetatune.source_editing.edits import Change, EditPlan, Refusal, plan_edits
from thetatune.source_editing.source_file import SourceFile
from thetatune.source_editing.values import NewValue

__all__ = ["Change", "EditPlan", "NewValue", "Refusal", "SourceFile", "plan_edits"]
