"""A server and its nodes on three hosts, each a network namespace that the test makes."""

import json
import os
import secrets
import shutil
import subprocess
import time

import pytest

from flying import DEADLINE_S, digest_in_memory, orbswarm, summary_of, wait_for

pytestmark = pytest.mark.slow

SCENARIO = ("--set", "swarm.count=4", "--set", "duration_s=240")
SERVER = "tcp://10.77.0.1:5555"
CRAFT = {"east": ["hub", "sat-01"], "west": ["sat-02", "sat-03", "sat-04"]}


def call(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_S)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Network:
    """`east` and `west` each have a cable to a bridge in `truth`, and no other way out."""

    def __init__(self):
        tag = secrets.token_hex(4)
        self.names = {host: f"orbswarm-{tag}-{host}" for host in ("truth", *CRAFT)}

    def on(self, host):
        return "ip", "netns", "exec", self.names[host]

    def ip(self, host, words):
        call("ip", "-n", self.names[host], *words.split())

    def nft(self, host, *words):
        return call(*self.on(host), "nft", *words)

    def build(self):
        for name in self.names.values():
            call("ip", "netns", "add", name)
        self.ip("truth", "link add lan type bridge")
        for number, host in enumerate(self.names, 1):
            if host in CRAFT:
                self.ip("truth", f"link add {host} type veth peer lan netns {self.names[host]}")
                self.ip("truth", f"link set {host} master lan up")
            self.ip(host, f"address add 10.77.0.{number}/24 dev lan")
            self.ip(host, "link set lan up")

    def spoil(self, table, rule):
        """Applies a rule to all TCP that arrives at each host."""
        chain = f"chain in {{ type filter hook input priority 0; meta l4proto tcp {rule}; }}"
        for host in self.names:
            self.nft(host, f"table ip {table} {{ {chain}; }}")

    def mend(self, table):
        """Returns how many packets the rule struck."""
        struck = 0
        for host in self.names:
            rule = json.loads(self.nft(host, "--json", "list", "table", "ip", table))
            parts = rule["nftables"][-1]["rule"]["expr"]
            struck += sum(part["counter"]["packets"] for part in parts if "counter" in part)
            self.nft(host, "delete", "table", "ip", table)
        return struck


@pytest.fixture
def network():
    give_up = pytest.fail if os.environ.get("ORBSWARM_REQUIRE_NAMESPACES") else pytest.skip
    if os.geteuid() != 0:
        give_up("making network namespaces needs root")
    if not (shutil.which("ip") and shutil.which("nft")):
        give_up("iproute2 or nftables is not installed")
    if subprocess.run(["unshare", "--net", "true"], timeout=DEADLINE_S).returncode:
        give_up("this root may not make network namespaces")
    network = Network()
    try:
        network.build()
        yield network
    finally:
        for name in network.names.values():
            subprocess.run(["ip", "netns", "delete", name], timeout=DEADLINE_S)


@pytest.fixture(scope="module")
def local_digest(tmp_path_factory):
    return digest_in_memory(tmp_path_factory.mktemp("local") / "run", *SCENARIO)


@pytest.fixture
def launch(network, start, tmp_path):
    """Starts the nodes, which have only the two files that they need, and then their server."""
    orbswarm("keys", keys := tmp_path / "keys")
    (theirs := tmp_path / "theirs").mkdir()
    for name in ("server.key", "node.key_secret"):
        shutil.copy(keys / name, theirs)

    def launch(*options):
        join = "node", "--connect", SERVER, "--keys", theirs, "--name"
        nodes = [start(*join, name, prefix=network.on(at)) for at in CRAFT for name in CRAFT[at]]
        serve = "truth", *SCENARIO, "--bind", SERVER, "--keys", keys, "--out", tmp_path / "run"
        return [start(*serve, *options, prefix=network.on("truth")), *nodes]

    return launch


def finish(processes, folder):
    for process in processes:
        errors = process.communicate(timeout=DEADLINE_S)[1]
        assert process.returncode == 0, errors
    summary = summary_of(folder)
    assert summary["status"] == "complete", summary["reason"]
    return summary["digest"]


def test_three_hosts_fly_the_local_run_and_refuse_a_node_without_the_key(
    network, launch, start, tmp_path, local_digest
):
    stranger = start("node", "--connect", SERVER, "--standby", prefix=network.on("west"))
    processes = launch("--speed", 100)
    assert "refused this node: it needs --keys" in stranger.communicate(timeout=DEADLINE_S)[1]
    assert stranger.returncode == 2
    assert finish(processes, tmp_path / "run") == local_digest


def test_real_loss_and_cuts_change_no_bit(network, launch, tmp_path, local_digest):
    network.spoil("loss", "numgen random mod 100 < 5 counter drop")
    processes = launch("--speed", 20)
    recording = tmp_path / "run/recording.mcap"
    wait_for(lambda: recording.exists() and recording.stat().st_size > 8000, "the first steps")

    # A pulled cable, which TCP rides out, and then resets, after which the nodes must resume.
    for rule in ("counter drop", "counter reject with tcp reset"):
        network.spoil("cut", rule)
        time.sleep(3)
        assert network.mend("cut") > 0
        size = recording.stat().st_size
        wait_for(lambda: recording.stat().st_size > size + 2000, "the run to go on")  # noqa: B023

    assert finish(processes, tmp_path / "run") == local_digest
    assert network.mend("loss") > 20
