"""The commands. They import slow modules only after parsing their flags, so --help is quick."""
