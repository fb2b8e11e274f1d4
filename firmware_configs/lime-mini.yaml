# A LimeSDR Mini, whose LNAL is not connected. docs/radios.md explains the keys.
version: 1
base: lime
models: [LimeSDR-Mini, LimeSDR-Mini_v2]
antennas: [LNAW, LNAH]
