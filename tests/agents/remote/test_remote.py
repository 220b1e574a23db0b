"""Remote agents, with real processes and sockets on loopback."""

import asyncio
import contextlib
import json
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
import zmq

from mgcc.agents import PolicyError, run_agent
from mgcc.agents.remote.keys import checked_endpoint, key_pair, public_key
from mgcc.runs import MicrogridModel, run
from mgcc.runs.results.files.folder import TABLE_NAMES
from mgcc.runs.results.tables.by_interval import OF_HOUSEHOLDS
from support.scenarios import load, source, tables
from support.terminal import mgcc, refusal

MGCC = [sys.executable, "-m", "mgcc.runs.cli"]
FREE_PORT = "tcp://127.0.0.1:*"
POLICIES = """\
import os
from mgcc.agents.policies.builtin.prices import marked_up

class Restless:
    def __init__(self, size):
        self.size, self.earned = size, 0.0
    def bid(self, view):
        mood = view.rng.random() + view.time.hour / 24 + self.earned % 1 + view.device.p_max_kw / 99
        return marked_up(view.truthful, self.size * mood)
    def learn(self, award):
        self.earned += award.profit

def dies(view):
    return view.truthful.replace(b=0.2) if view.interval == 0 else os._exit(1)

def raises(view):
    return 1 / 0
"""


@pytest.fixture
def stack(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(POLICIES)
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:
        yield stack


def start(stack, *arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = stack.enter_context(subprocess.Popen([*MGCC, *arguments], **pipes))
    stack.callback(process.kill)
    return process


def market(stack, steps=3, **remote):
    """Remote sellers `a` and `b` at 0.1 and 0.5, of which `a` sets the price."""
    sources = [source("a", 10, 0.1, policy="remote"), source("b", 10, 0.5, policy="remote")]
    remote = {"endpoint": FREE_PORT, "deadline_s": 20, **remote}
    model = MicrogridModel(tables(steps=steps, source=sources, load=[load(8)], remote=remote))
    stack.callback(model.close)
    return model


class Client:
    """Its messages are sent by the test, between and during the model's steps."""

    def __init__(self, stack, model, name=None, keys=None, key_of=None):
        self.socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.DEALER))
        self.socket.linger, self.socket.rcvtimeo = 0, 20_000
        if keys:
            self.socket.curve_publickey, self.socket.curve_secretkey = key_pair(
                keys, key_of or name
            )
            self.socket.curve_serverkey = public_key(keys, "operator")
        self.socket.connect(model.endpoint)
        if name:
            self.send("hello", agent=name)

    def send(self, kind, **fields):
        self.socket.send_json({"protocol": 1, "type": kind, **fields})

    def expect(self, kind):
        while (message := self.socket.recv_json())["type"] != kind:
            pass
        return message

    def bid(self, **bid):
        self.send("bid", interval=self.expect("view")["interval"], bid=bid)


def stepping(stack, model):
    """Start a step in the background; `result()` waits for it."""
    return stack.enter_context(ThreadPoolExecutor(1)).submit(model.step)


@pytest.mark.slow
def test_the_same_policy_file_gives_the_same_files_in_another_process(stack, tmp_path):
    agents = {"source": "chp", "storage": "battery", "load": "homes-6"}

    def options(policy, folder):
        settings = ["security.enabled=false", "seed=7", "remote.deadline_s=30"]
        for table, name in agents.items():
            settings += [
                f"{table}.{name}.policy={policy}",
                f"{table}.{name}.policy_params.size=0.2",
            ]
        return ["run", "--out", folder, "--no-report", *(f"--set={text}" for text in settings)]

    server = start(stack, *options("remote", "apart"), f"--set=remote.endpoint={FREE_PORT}")
    endpoint = next(found for line in server.stderr if (found := re.search(r"tcp:\S+", line)))[0]
    clients = [
        start(stack, "agent", endpoint, "--name", name, "--policy", "mine.py:Restless")
        for name in agents.values()
    ]
    assert mgcc(*options("mine.py:Restless", "together")).exit_code == 0
    assert [process.wait(60) for process in (server, *clients)] == [0] * 4
    for name in set(TABLE_NAMES) - set(OF_HOUSEHOLDS):
        apart, together = (tmp_path / folder / f"{name}.csv" for folder in ("apart", "together"))
        assert apart.read_bytes() == together.read_bytes()
    apart, together = (
        json.loads((tmp_path / folder / "summary.json").read_text()) | {"seconds": 0}
        for folder in ("apart", "together")
    )
    assert apart == together
    assert apart["markup"] > 0


@pytest.mark.slow
def test_an_agent_that_dies_mid_round_is_stood_in_for_and_may_rejoin(stack, caplog):
    model = market(stack, steps=500, deadline_s=1, patience_s=1.5)
    model.set_policy("b", "truthful")
    doomed = start(stack, "agent", model.endpoint, "--name", "a", "--policy", "mine.py:dies")
    for _ in range(400):
        model.step()
    assert doomed.wait(10) == 1
    assert "'a' failed in interval 1, 2025-06-02 00:15: no bid came in time" in caplog.text

    revived = Client(stack, model, "a")
    revived.socket.poll(500)  # time for the hello to arrive, as nobody is waited for by now
    step = stepping(stack, model)
    revived.bid(b=0.3)
    step.result()
    results = model.results()
    assert results.intervals.price.tolist() == [0.2, *[0.1] * 399, 0.3]
    assert results.summary["policy_faults"] == 399


def test_all_are_asked_at_once_and_a_late_reply_is_dropped(stack):
    model = market(stack, deadline_s=1)
    slow, quick = Client(stack, model, "a"), Client(stack, model, "b")
    step = stepping(stack, model)
    assert [client.expect("view")["interval"] for client in (slow, quick)] == [0, 0]
    quick.send("bid", interval=0, bid={})
    step.result()

    step = stepping(stack, model)
    slow.send("bid", interval=0, bid={"b": 0.4})
    slow.bid(b=0.2)
    quick.bid()
    step.result()
    assert slow.expect("dropped")["reason"] == "late"
    summary = (results := model.results()).summary
    assert results.intervals.price.tolist() == [0.1, 0.2]
    assert (summary["policy_faults"], summary["dropped_messages"]["late"]) == (1, 1)


def test_bad_messages_are_dropped_and_counted_and_the_round_goes_on(stack):
    model = market(stack, steps=1)
    own, rival = Client(stack, model, "a"), Client(stack, model, "b")
    step = stepping(stack, model)
    own.bid(b=0.2)
    stranger = Client(stack, model)

    def message(**fields):
        return json.dumps(
            {"protocol": 1, "type": "bid", "interval": 0, "bid": {}} | fields
        ).encode()

    attempts = [
        (own, [message(bid={"b": 0.3})], "repeated"),
        (rival, [b"\xff not json"], "malformed"),
        (rival, [b"[" * 50_000], "malformed"),
        (rival, [message(bid={"b": float("nan")})], "malformed"),
        (
            rival,
            [message(bid={"b": "deep"}).replace(b'"deep"', b"[" * 500 + b"]" * 500)],
            "malformed",
        ),
        (rival, [message(interval="long").replace(b'"long"', b"9" * 5000)], "malformed"),
        (rival, [message(protocol=2)], "malformed"),
        (rival, [message(interval=5)], "malformed"),
        (rival, [message(bid=None)], "malformed"),
        (rival, [b"", message()], "malformed"),
        (rival, [message(padding="x" * 70_000)], "oversized"),
        (rival, [message(agent="a")], "refused"),
        (rival, [message(type="hello", agent="a")], "refused"),
        (stranger, [message()], "refused"),
        (stranger, [message(type="hello", agent="a")], "refused"),
        (stranger, [message(type="hello", agent="load")], "refused"),
    ]
    for client, frames, reason in attempts:
        client.socket.send_multipart(frames)
        assert client.expect("dropped")["reason"] == reason
    rival.send("bid", interval=0, bid={})
    step.result()
    assert (own.expect("award")["price"], own.expect("end")["finished"]) == (0.2, True)
    counted = {"late": 0, "repeated": 1, "malformed": 9, "oversized": 1, "refused": 5}
    assert model.results().summary["dropped_messages"] == counted


@pytest.mark.parametrize("bid", [{"p_max_kw": 11}, {"b": 10**400}, {"b": "1"}, {"price": 1}])
def test_a_bid_that_cannot_stand_stops_the_run_as_it_would_in_process(stack, bid):
    model = market(stack)
    one, other = Client(stack, model, "a"), Client(stack, model, "b")
    step = stepping(stack, model)
    one.bid(**bid)
    other.bid()
    with pytest.raises(PolicyError, match="'a' failed in interval 0"):
        step.result()
    assert other.expect("end")["finished"] is False


def test_an_exception_over_there_is_reported_here_with_its_line(stack):
    model = market(stack)
    model.set_policy("b", "truthful")
    step = stepping(stack, model)
    assert "stopped early" in refusal(
        "agent", model.endpoint, "--name=a", "--policy=mine.py:raises"
    )
    with pytest.raises(PolicyError, match=r"ZeroDivisionError.*mine.py, line 17"):
        step.result()


def test_with_keys_a_client_bids_only_for_the_agent_whose_key_it_holds(
    stack, tmp_path, monkeypatch
):
    monkeypatch.delattr(asyncio, "new_event_loop")  # on Windows, ZeroMQ needs tornado to use one
    keys, others = tmp_path / "keys", tmp_path / "others"
    for folder in (keys, others):
        mgcc("keys", folder, "a", "b")
    before = public_key(keys, "a")
    assert "New keys in" in mgcc("keys", keys, "a", "c").stdout
    assert public_key(keys, "a") == before
    assert (keys / "a.key_secret").stat().st_mode & 0o077 == 0
    (others / "operator.key").write_bytes((keys / "operator.key").read_bytes())

    model = market(stack, steps=1, keys="keys")
    step = stepping(stack, model)
    impostor = Client(stack, model, "a", keys, key_of="b")
    assert "not that of 'a'" in impostor.expect("dropped")["explanation"]
    for folder in (None, others):
        with pytest.raises(PolicyError, match="same keys"):
            run_agent(model.endpoint, "a", "markup", key_folder=folder, wait_s=20)
    impostor.send("hello", agent="b")
    stack.enter_context(ThreadPoolExecutor(1)).submit(impostor.bid)
    assert run_agent(model.endpoint, "a", "markup", {"margin": 1}, keys) == 1
    step.result()
    assert model.price == 0.2


@pytest.mark.parametrize("own_keys", [False, True])
def test_a_client_that_is_refused_before_it_says_hello_is_told_why(
    stack, tmp_path, monkeypatch, own_keys
):
    keys, others = tmp_path / "keys", tmp_path / "others"
    for folder in (keys, others):
        mgcc("keys", folder, "a", "b")
    (others / "operator.key").write_bytes((keys / "operator.key").read_bytes())
    model = market(stack, steps=1, keys="keys")
    connect = zmq.Socket.connect

    def connect_and_dawdle(socket, address):
        socket.sndtimeo = 5000  # so that a send that would wait for ever fails the test
        connect(socket, address)
        time.sleep(0.2)

    monkeypatch.setattr(zmq.Socket, "connect", connect_and_dawdle)
    with pytest.raises(PolicyError, match="same keys"):
        run_agent(model.endpoint, "a", "markup", key_folder=others if own_keys else None, wait_s=20)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "127.0.0.1.example", "[::]"])
def test_only_loopback_goes_without_keys(host):
    with pytest.raises(PolicyError, match="needs keys"):
        checked_endpoint(f"tcp://{host}:5555", has_keys=False)


def test_a_busy_port_or_a_missing_party_is_a_clear_error(stack):
    model = market(stack, join_s=0.1)
    with pytest.raises(PolicyError, match=r"cannot listen on .* in use"):
        market(stack, endpoint=model.endpoint)
    assert "no run answered" in refusal(
        "agent", model.endpoint, "--name=a", "--policy=markup", "--wait=0.1"
    )
    with pytest.raises(PolicyError, match="'b' did not join in time"):
        model.step()
    lenient = model.setup.with_overrides({"market.on_policy_fault": "fallback"})
    assert run(lenient).summary["policy_faults"] == 6


@pytest.mark.parametrize("endpoint", [FREE_PORT, "ipc://hub"])
def test_a_huge_message_of_small_frames_ends_the_connection(stack, endpoint):
    model = market(stack, steps=1, endpoint=endpoint)
    one, other, flooder = (Client(stack, model, name) for name in ("a", "b", None))
    lost = stack.enter_context(flooder.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED))
    step = stepping(stack, model)
    for _ in range(2):  # these add up to more than the limit, which is on one message
        flooder.socket.send_multipart([bytes(1 << 20)] * 9)
        assert flooder.expect("dropped")["reason"] == "oversized"
    flooder.socket.send_multipart([bytes(1 << 20)] * 17)
    assert lost.poll(20_000)
    one.bid(b=0.2)
    other.bid()
    step.result()
    assert (model.price, model.results().summary["dropped_messages"]["oversized"]) == (0.2, 2)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a connection's bytes")
def test_a_message_without_end_is_cut_off(stack):
    host, _, port = market(stack).endpoint.removeprefix("tcp://").partition(":")
    connection = stack.enter_context(socket.create_connection((host, int(port)), timeout=20))
    greeting = b"\xff" + bytes(8) + b"\x7f\x03\x00NULL".ljust(55, b"\0")
    ready = b"\x05READY\x0bSocket-Type\x00\x00\x00\x06DEALER"
    connection.sendall(greeting + bytes([4, len(ready)]) + ready)
    frame_with_more_to_come, sent = b"\x03" + (1 << 20).to_bytes(8) + bytes(1 << 20), 0
    with contextlib.suppress(ConnectionError):
        while sent < 400:
            connection.sendall(frame_with_more_to_come)
            sent += 1
    assert 16 <= sent < 400


@pytest.mark.parametrize("name", ["notes.txt", "@notes", "link"])
def test_an_ipc_endpoint_replaces_no_file(stack, name):
    Path("notes.txt").write_text("precious")
    Path("@notes").write_text("precious")
    Path("link").symlink_to("notes.txt")
    with pytest.raises(PolicyError, match=f"{name} exists and is not a socket"):
        market(stack, endpoint=f"ipc://{name}")
    with pytest.raises(PolicyError, match="is not an endpoint"):
        market(stack, endpoint=f"ipc://{name}\0more")
    assert Path(name).read_text() == "precious"


def test_an_ipc_socket_is_taken_over_only_when_its_run_has_ended(stack):
    for _ in range(2):
        model = market(stack, steps=1, endpoint="ipc://hub")
        with pytest.raises(PolicyError, match="in use"):
            market(stack, endpoint="ipc://hub")
        clients, step = [Client(stack, model, name) for name in "ab"], stepping(stack, model)
        for client in clients:
            client.bid()
        step.result()
        assert model.price == 0.1


def test_a_port_of_thousands_of_digits_is_no_endpoint():
    with pytest.raises(PolicyError, match="is not an endpoint"):
        checked_endpoint(f"tcp://127.0.0.1:{'9' * 5000}", has_keys=False)
