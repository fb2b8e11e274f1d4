version: 1
uri: ["emulator:"]
band: 470M:474M:200k
find: idle
pick: 3
pick-spacing: 400k
pick-guard: 200k
pick-im3: 100k
pick-im3-triple: 50k
pick-im5: 0
pick-step: 25k
listen: 0
retune-cost: 1ms
confirm: false
export: [chirp:picks.csv, wwb:levels.csv]
publish: off
json: true
