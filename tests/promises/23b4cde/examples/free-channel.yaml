# Find one clear megahertz in the 915 MHz ISM band for a new link, and keep away from ours.
version: 1
backend: pluto
band: 902M:928M:1M
ignore: 914M:916M
find: idle
first: 1
listen: 200ms
error: 1e-4
