"""The database of past transmissions and waterfall rows."""
