"""The rooms for a sweep file, which has levels and no samples. Its findings are those of a scan."""
