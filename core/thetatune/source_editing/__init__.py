"""Writes tuned values into an engine's source, where it declares them, and changes no other byte."""

from thetatune.source_editing.edits import Change, EditPlan, Refusal, plan_edits
from thetatune.source_editing.source_file import SourceFile

__all__ = ["Change", "EditPlan", "Refusal", "SourceFile", "plan_edits"]
