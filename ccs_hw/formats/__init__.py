"""Users' files in and exports out, one format a file."""
