"""A remote agent with nothing but pyzmq and json, to port to other languages.

python plain_client.py tcp://127.0.0.1:5555 turbine
"""

import json
import sys

import zmq

endpoint, name = sys.argv[1:]
socket = zmq.Context().socket(zmq.DEALER)
socket.connect(endpoint)


def send(kind, **fields):
    socket.send(json.dumps({"protocol": 1, "type": kind, **fields}).encode())


send("hello", agent=name)
profit = 0.0
while (message := json.loads(socket.recv()))["type"] != "end":
    if message["type"] == "view":
        # Fields that are left out keep their truthful values.
        send("bid", interval=message["interval"], bid={"b": message["truthful"]["b"] * 1.5})
    elif message["type"] == "award":
        profit += message["payment"] - message["cost"]
    elif message["type"] == "dropped" and message["reason"] == "refused":
        sys.exit(message["explanation"])
print(f"profit {profit:.2f}")
