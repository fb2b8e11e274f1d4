"""Print a scan's verdicts with nothing but pyzmq. Run it beside ccs-scan --wait-for-subscriber."""

import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.subscribe("verdict")
socket.subscribe("stop")
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556")
while (event := json.loads(socket.recv_multipart()[1]))["type"] != "stop":
    print(f"{event['center_hz'] / 1e6:.4f} MHz is {event['verdict']}", flush=True)
print(event["result"]["status"], event["result"]["found"])
