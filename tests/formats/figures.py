"""Reads the text of a figure."""

import re


def words(path):
    return re.findall(r">([^<>]+)</text>", path.read_text())
