# Watch the 70 cm amateur band until Ctrl-C, and keep rtl_power rows for a heat map.
version: 1
backend: pluto
band: 429.99375M:440.00625M:12.5k  # edges, so that the centres are 430, 430.0125 and so on
sample-rate: 4M
watch: true
false-change-every: 7d
csv: 70cm.csv
append: true  # a restart adds to the rows
