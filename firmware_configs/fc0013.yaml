# A dongle with an FC0013. docs/radios.md explains the keys.
version: 1
base: r820t
models: [FC0013]
lo: [22M, 1100M]
default_gain: 17.9dB
gains: [[-9.9dB, 19.7dB]]
gain_steps: [-9.9, -7.3, -6.5, -6.3, -6, -5.8, -5.4, 5.8, 6.1, 6.3, 6.5, 6.7, 6.8, 7, 7.1,
  17.9, 18.1, 18.2, 18.4, 18.6, 18.8, 19.1, 19.7]
image: -30dBc
