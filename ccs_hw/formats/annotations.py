"""Forwards to its new place, until its importers have moved."""

from ccs_hw.formats.exports.annotations import Annotator as Annotator
