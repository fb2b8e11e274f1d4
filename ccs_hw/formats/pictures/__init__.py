"""A scan as a picture: `picture.py` gathers it, `figure.py` draws it, `plot.py` writes it."""
