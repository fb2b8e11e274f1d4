# A dongle with an FC0012. docs/radios.md explains the keys.
version: 1
base: r820t
models: [FC0012]
lo: [22M, 948.6M]
default_gain: 17.9dB
gains: [[-9.9dB, 19.2dB]]
gain_steps: [-9.9, -4, 7.1, 17.9, 19.2]
image: -30dBc
