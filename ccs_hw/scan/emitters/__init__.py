"""Groups the busy cells of a spectrogram into transmissions and signals."""
