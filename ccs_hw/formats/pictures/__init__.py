"""Plots a scan: `picture.py` collects the data, `figure.py` draws it and `plot.py` writes it."""
