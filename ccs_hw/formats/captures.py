"""Forwards to its new place, until its importers have moved."""

from ccs_hw.formats.exports.captures import CaptureWriter as CaptureWriter
