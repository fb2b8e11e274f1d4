"""What a scan writes for other programs, one format a file."""
