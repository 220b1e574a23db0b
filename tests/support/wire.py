"""What a run really sends to remote agents, as clients that know nothing of mgcc see it."""

from concurrent.futures import ThreadPoolExecutor

import zmq

from mgcc.runs import MicrogridModel
from mgcc.runs.simulation.runner import finish
from support.scenarios import battery, load, source, tables


def _client(endpoint, name):
    seen = []
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 120_000
        socket.connect(endpoint)
        socket.send_json({"protocol": 1, "type": "hello", "agent": name})
        socket.send(b"nonsense")
        while not seen or seen[-1]["type"] != "end":
            seen.append(message := socket.recv_json())
            if message["type"] == "view":
                answer = {"interval": message["interval"], "bid": message["truthful"]}
                socket.send_json({"protocol": 1, "type": "bid", **answer})
    return seen


def _fields(value, prefix=""):
    for key, inner in value.items():
        yield prefix + key
        for own in inner if isinstance(inner, list) else [inner]:
            yield from _fields(own, f"{prefix}{key}.") if isinstance(own, dict) else ()


def messages():
    """Each type of message with its fields."""
    stay = {"arrival": "00:00", "departure": "06:00", "energy_kwh": 9, "charge_kw": 4}
    agents = {
        "source": [source("unit", 10, 0.1)],
        "storage": [battery()],
        "load": [load(8, shed=[{"share": 0.2, "price": 0.5}])],
        "vehicle": [{"name": "car", **stay}],
    }
    names = [own[0]["name"] for own in agents.values()]
    remote = {"endpoint": "tcp://127.0.0.1:*", "deadline_s": 60}
    settings = tables(steps=2, grid={"buy_price": 0.2}, remote=remote, **agents)
    model = MicrogridModel(settings, dict.fromkeys(names, "remote"))
    with ThreadPoolExecutor(len(names)) as pool:
        clients = [pool.submit(_client, model.endpoint, name) for name in names]
        assert finish(model).summary["policy_faults"] == 0
        seen = [message for client in clients for message in client.result()]
    return [(f"message {own['type']}", [*_fields(own)]) for own in seen if own["type"] != "ping"]
