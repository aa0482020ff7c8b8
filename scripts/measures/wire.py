"""A consumer as a process behind Mosquitto, fed and watched as cheaply as can be."""

import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from loopback import Mosquitto, Process, cpu_seconds, resident_bytes, wait_for

from measures.signals import PAST, store_fleet
from streamer.formats.prior_file import load_prior

Messages = Sequence[tuple[str, bytes]]
_CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"
_SLOW = 600


class Drained(NamedTuple):
    rate: float  # readings a second
    cost: float  # the consumer's CPU seconds for each
    answered: float  # estimates published for each


class Wire:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack
        self.broker = Mosquitto(folder, "max_inflight_messages 1000")
        stack.callback(self.broker.stop)
        # A bare socket: a paho publisher would take half of a small machine.
        self._sensors = stack.enter_context(
            socket.create_connection(("127.0.0.1", self.broker.port))
        )
        self._sensors.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._sensors.sendall(_CONNECT)
        self._answers = stack.enter_context(self._sensors.makefile("rb"))
        self._answers.read(4)
        self._marks = count(1)

    def start_baseline(self) -> None:
        script = Path(__file__).with_name("republisher.py")
        command = [sys.executable, script, str(self.broker.port)]
        self.consumer = self._started(command, stdout=subprocess.PIPE)
        self.consumer.stdout.readline()

    def start_engine(self, prior: Path) -> None:
        flags = "--prior", prior, "--broker", self.broker.url, "--state", self.folder / "state"
        engine = Process(self.folder / "log", "run", *flags)
        self._stack.callback(engine.stop, signal.SIGKILL)
        self.consumer = engine.process
        engine.wait_log("Listening")

    def forget_estimate(self, name: str) -> None:
        """Clear it at the broker."""
        address = "-h", "127.0.0.1", "-p", str(self.broker.port)
        subprocess.run(
            ["mosquitto_pub", *address, "-r", "-n", "-t", f"streamer/estimate/{name}"], check=True
        )

    def send(self, messages: Messages) -> None:
        """At QoS 1."""
        for start in range(0, len(messages), 1000):
            part = messages[start : start + 1000]
            self._sensors.sendall(b"".join(_packet(*m, n) for n, m in enumerate(part, 1)))
            self._answers.read(4 * len(part))

    def catch_up(self) -> None:
        """Wait until all that was sent has been answered."""
        name = f"mark{next(self._marks)}"
        self.send([(f"sensors/{name}", b'{"age":1,"value":2}')])
        self.wait_for_estimate(name)

    def wait_for_estimate(self, name: str) -> None:
        once = ["-t", f"streamer/estimate/{name}", "-C", "1"]
        subprocess.run(self._subscriber(*once), capture_output=True, check=True, timeout=_SLOW)

    def drain(self, messages: Messages) -> Drained:
        """Queue the messages at the broker, and time how the consumer works them off."""
        with self._watching() as heard:
            self.consumer.send_signal(signal.SIGSTOP)
            self.send(messages)
            began, spent = time.time(), cpu_seconds(self.consumer.pid)
            self.consumer.send_signal(signal.SIGCONT)
            self.catch_up()
            seconds, spent = time.time() - began, cpu_seconds(self.consumer.pid) - spent
        return Drained(len(messages) / seconds, spent / len(messages), len(heard) / len(messages))

    def delays(self, messages: Messages, rate: float) -> list[float]:
        """From each reading to its estimate. No component may have two of the messages."""
        sent = {}
        with self._watching() as heard:
            began = time.time()
            for number, (topic, payload) in enumerate(messages):
                time.sleep(max(began + number / rate - time.time(), 0))
                sent[topic.rpartition("/")[2]] = time.time()
                self.send([(topic, payload)])
            self.catch_up()
        assert len(heard) == len(sent)
        return [moment - sent[name] for moment, name in heard]

    def memory(self) -> int:
        return resident_bytes(self.consumer.pid)

    def disk(self) -> int:
        return sum(file.stat().st_size for file in (self.folder / "state").iterdir())

    @contextmanager
    def _watching(self) -> Iterator[list[tuple[float, str]]]:
        """Afterwards, the list holds the moment and the component of each estimate."""
        file, heard = self.folder / "heard", []
        with file.open("wb") as output:
            every = "-R", "-t", "streamer/estimate/+", "-F", "%U %t"
            watcher = self._started(self._subscriber(*every), stdout=output)

        def hears(name: str) -> bool:
            self.send([(f"streamer/estimate/{name}", b"")])
            return name in file.read_text()[-1000:]

        wait_for(lambda: hears("mark-first"), patience=_SLOW)
        yield heard
        wait_for(lambda: hears("mark-last"), patience=_SLOW)
        watcher.terminate()
        lines = [line.split() for line in file.read_text().splitlines() if "mark" not in line]
        heard += [(float(moment), topic.rpartition("/")[2]) for moment, topic in lines]

    def _subscriber(self, *arguments: str) -> list[str]:
        return ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(self.broker.port), *arguments]

    def _started(self, command: list, **options: object) -> subprocess.Popen:
        process = self._stack.enter_context(subprocess.Popen(command, **options))
        self._stack.callback(process.kill)
        return process


@contextmanager
def wired(prior: Path | None, components: int = 0, readings: int = PAST) -> Iterator[Wire]:
    """The engine with a fleet in mid-life, or with no prior the baseline; ready and idle."""
    with TemporaryDirectory() as folder, ExitStack() as stack:
        wire = Wire(Path(folder), stack)
        if prior is None:
            wire.start_baseline()
        else:
            store_fleet(wire.folder / "state", load_prior(prior), components, readings)
            wire.start_engine(prior)
            wire.wait_for_estimate(f"c{components - 1}")
        wire.catch_up()
        yield wire


def _packet(topic: str, payload: bytes, packet_id: int) -> bytes:
    body = len(topic).to_bytes(2) + topic.encode() + packet_id.to_bytes(2) + payload
    assert len(body) < 128  # so that its length takes one byte
    return bytes([0x32, len(body)]) + body
