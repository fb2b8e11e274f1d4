"""What `--save` and `--transmissions` write. docs/saving.md describes it."""
