# Watch the 70 cm amateur band until Ctrl-C, and keep rtl_power rows for a heat map.
version: 1
backend: pluto
band: 430M:440M:12.5k
sample-rate: 4M
watch: true
false-change-every: 7d
csv: 70cm.csv
