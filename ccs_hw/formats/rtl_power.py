"""Forwards to its new place, until its importers have moved."""

from ccs_hw.formats.exports.rtl_power import RtlPowerWriter as RtlPowerWriter
