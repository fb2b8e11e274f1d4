"""Writers for `--save` and `--transmissions`."""
