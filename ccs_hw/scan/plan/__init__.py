"""Plans a scan: makes its channels, and packs them into windows."""
