"""From a spectrogram to emitters, in stages with plain data between them.

`presence` and `spectrogram` make a tile of one window's spectrogram. `segment` finds its connected
components, `split` cuts them into bursts, and `measure` makes an `Emission` of each. `associate`
merges those by one `score`: in `tracker` into transmissions, and in `catalogue` into signals.
"""
