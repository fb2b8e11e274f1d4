"""Writers of the files that a scan exports to other programs, with one format in each module."""
