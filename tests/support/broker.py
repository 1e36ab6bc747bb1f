"""A real single-node Apache Kafka on loopback, for tests and for trying the service.

python -m tests.support.broker --port 9092    # run it in the foreground
python -m tests.support.broker --install      # only fetch its jars

TEST_KAFKA_VERSION=3.9.1 picks another release than the one in broker-pom.xml.
"""

import argparse
import fcntl
import hashlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

POM = Path(__file__).with_name("broker-pom.xml")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamcp"
INSTALL = "`sudo apt-get install default-jdk-headless maven` or `brew install openjdk maven`"
START_TIMEOUT = 180
CLUSTER_ID = "streamcp-test-clusterA"
QUICK_START = "-XX:TieredStopAtLevel=1"  # leaves out the optimising compiler
JVM_FLAGS = [
    "-Xmx768m",
    "-XX:+UseSerialGC",
    QUICK_START,
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
]
PROPERTIES = {
    "node.id": 1,
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    # Readings may carry any time, as they could before Kafka 4.
    "log.message.timestamp.after.max.ms": 2**63 - 1,
    "log.retention.ms": -1,
    "log.cleaner.dedupe.buffer.size": 8 * 2**20,
    "log.cleaner.backoff.ms": 500,
    "log.index.size.max.bytes": 2**20,
    "num.network.threads": 2,
    "num.io.threads": 4,
    "background.threads": 2,
    # A killed broker may register again once its old session has lapsed.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,
}


class BrokerError(Exception):
    """The broker could not be installed or started."""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def install():
    """Return the folder with Kafka's jars, fetching them with Maven the first time."""
    pom = POM.read_text()
    if version := os.environ.get("TEST_KAFKA_VERSION"):
        pom = re.sub(r"(kafka[\w.-]+</artifactId>\s*<version>)[^<]+", rf"\g<1>{version}", pom)
    return fetch_jars("kafka", pom, "Apache Kafka with Maven (45 MB, once)")


def fetch_jars(name, pom, title):
    jars = CACHE / f"{name}-{hashlib.sha256(pom.encode()).hexdigest()[:12]}"
    _require("java", "Java 17 or later")
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.exists():
            _require("mvn", "Maven")
            print(f"Fetching {title}", file=sys.stderr)
            partial = jars.with_suffix(".partial")
            jars.with_suffix(".xml").write_text(pom)
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
            _run(["mvn", "--batch-mode", "--quiet", "--file", jars.with_suffix(".xml"), *goal])
            partial.rename(jars)
    return jars


def _require(program, name):
    if shutil.which(program) is None:
        raise BrokerError(f"The test broker needs {name}. Install it with {INSTALL}.")


def _run(command):
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if "UnsupportedClassVersionError" in done.stderr:
        raise BrokerError(f"The test broker needs Java 17 or later. Install it with {INSTALL}.")
    if done.returncode:
        raise BrokerError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


class Broker:
    """A broker with a temporary data folder. As a context manager it starts and cleans up.

    `protocols` are further listeners, such as "SASL_SSL", each at `addresses[protocol]`.
    """

    def __init__(
        self, port=None, properties=None, protocols=(), jvm_flags=JVM_FLAGS, controller_port=None
    ):
        self.addresses = {
            "PLAINTEXT": f"127.0.0.1:{port or free_port()}",
            "CONTROLLER": f"127.0.0.1:{controller_port or free_port()}",
            **{name: f"127.0.0.1:{free_port()}" for name in protocols},
        }
        jars = f"{install()}/*"
        self._folder = Path(tempfile.mkdtemp(prefix="streamcp-broker-"))
        self._java = ["java", *jvm_flags, "-cp", f"{jars}{os.pathsep}{self._folder}"]
        if policy := (properties or {}).get("create.topic.policy.class.name"):  # one in this folder
            _run(["javac", "-cp", jars, "-d", self._folder, POM.with_name(f"{policy}.java")])
        self._process = None
        self._properties = self._folder / "server.properties"
        self._overrides = properties or {}
        self._write_properties()
        identity = ["--cluster-id", CLUSTER_ID]
        _run([*self._java, "kafka.tools.StorageTool", "format", *identity, "-c", self._properties])

    @property
    def bootstrap(self):
        return self.addresses["PLAINTEXT"]

    @property
    def log(self):
        return (self._folder / "broker.log").read_text()

    def transactions_tool(self, *arguments):
        """What `kafka-transactions.sh` prints."""
        tool = "org.apache.kafka.tools.TransactionsCommand"
        return _run([*self._java, tool, "--bootstrap-server", self.bootstrap, *arguments])

    def move(self):
        """Listen on another port from the next start on."""
        self.addresses["PLAINTEXT"] = f"127.0.0.1:{free_port()}"
        self._write_properties()

    def _write_properties(self):
        protocols = {name: name for name in self.addresses} | {"CONTROLLER": "PLAINTEXT"}
        listeners = dict(self.addresses)
        if self._overrides.get("process.roles") == "broker":
            del listeners["CONTROLLER"]
        properties = PROPERTIES | {
            "log.dirs": self._folder / "data",
            "listeners": ",".join(f"{name}://{at}" for name, at in listeners.items()),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
        }
        lines = [f"{key}={value}\n" for key, value in (properties | self._overrides).items()]
        self._properties.write_text("".join(lines))

    def start(self):
        with (self._folder / "broker.log").open("w") as output:
            command = [*self._java, "kafka.Kafka", self._properties]
            self._process = subprocess.Popen(command, stdout=output, stderr=output)
        deadline = time.monotonic() + START_TIMEOUT
        while "Kafka Server started" not in self.log:
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop(kill=True)
                lines = [line for line in self.log.splitlines() if "\tat " not in line]
                raise BrokerError("The broker did not start:\n" + "\n".join(lines[-10:]))
            time.sleep(0.1)

    def stop(self, kill=False):
        if self._process:
            self._process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
            self._process.wait()
            self._process = None

    def restart(self, kill=False):
        self.stop(kill)
        self.start()

    @contextmanager
    def frozen(self):
        """Connections stay open, and nothing is answered."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def wait(self):
        self._process.wait()

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop(kill=True)
        shutil.rmtree(self._folder)


@contextmanager
def any_broker(jvm_flags=JVM_FLAGS):
    """The one that TEST_KAFKA=host:port names, or else a new one. Use only its `bootstrap`."""
    if address := os.environ.get("TEST_KAFKA"):
        yield SimpleNamespace(bootstrap=address)
    else:
        with Broker(jvm_flags=jvm_flags) as broker:
            yield broker


def main():
    parser = argparse.ArgumentParser(description="Run Apache Kafka on loopback until interrupted.")
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--install", action="store_true", help="only fetch the jars")
    args = parser.parse_args()
    if args.install:
        install()
        return
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", args.port)) == 0:
            raise BrokerError(f"Port {args.port} is in use. Choose another: make broker PORT=19092")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # People who try the service expect a producer to create its topic, as a stock broker allows.
    stock = {"auto.create.topics.enable": "true"}
    with suppress(KeyboardInterrupt), Broker(args.port, stock) as broker:
        print(
            f"Kafka is ready at {broker.bootstrap}. Ctrl-C stops it and drops its data.", flush=True
        )
        broker.wait()


if __name__ == "__main__":
    try:
        main()
    except BrokerError as error:
        sys.exit(str(error))
