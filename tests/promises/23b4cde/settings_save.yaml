version: 1
recording: in_433.92M_25k.cu8
channels: 10
plan: plan.csv
dbm-offset: -30dB
threshold: -70dBm
save: heard
save-as: [iq, am]
save-limit: 1MB
on-save: "true"
transmissions: heard.csv
record: finds
annotate: annotations.sigmf-meta
export: [gqrx:bookmarks.csv]
journal: save.jsonl
publish: off
json: true
