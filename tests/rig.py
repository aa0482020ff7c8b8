"""Real parts for tests: brokers, a subscriber, and the command as a process."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import defaultdict

from paho.mqtt import client as paho

from streamer.service.embedded import free_port

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
STREAMER = [sys.executable, "-m", "streamer"]
PATIENCE = 90


def wait_for(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    def __init__(self, folder, *lines):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = folder / f"mosquitto-{self.port}.conf"
        fixed = [f"user {getpass.getuser()}", "set_tcp_nodelay true", "max_queued_messages 0"]
        listener = [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        self.config.write_text("\n".join([*fixed, *listener, *lines, ""]))
        self.start()

    def start(self):
        self.process = subprocess.Popen([MOSQUITTO, "-c", self.config], stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port) or self.process.poll() is not None, "Mosquitto")
        assert self.process.poll() is None, f"Mosquitto refused {self.config}"

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait()


class Client:
    """Publishes, and keeps all that it hears."""

    def __init__(self, port, topic="streamer/#", setup=lambda client: None):
        self.heard = defaultdict(list)
        subscribed = threading.Event()
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.paho.reconnect_delay_set(1, 1)
        self.paho.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.paho.on_subscribe = lambda *_: subscribed.set()
        self.paho.on_message = lambda _, __, m: self.heard[m.topic].append(bytes(m.payload))
        setup(self.paho)
        self.paho.connect("127.0.0.1", port)
        self.paho.loop_start()
        assert subscribed.wait(PATIENCE)

    def send(self, topic, payload, retain=False):
        body = json.dumps(payload) if isinstance(payload, dict | list) else payload
        self.paho.publish(topic, body, qos=1, retain=retain).wait_for_publish(PATIENCE)

    def all(self, topic):
        return [json.loads(payload) for payload in self.heard.get(topic, []) if payload]

    def wait(self, topic, **fields):
        """The latest JSON message on the topic that has these fields."""

        def found():
            return next((m for m in self.all(topic)[::-1] if fields.items() <= m.items()), None)

        return wait_for(found, f"{fields} on {topic}")

    def wait_status(self, status, prefix="streamer"):
        wait_for(lambda: self.heard[f"{prefix}/status"][-1:] == [status.encode()], status)

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


class Process:
    """`streamer ARGUMENTS` in the background, with its standard error in a file."""

    def __init__(self, log, *arguments, **options):
        self.log = log
        with log.open("wb") as file:
            self.process = subprocess.Popen(
                [*STREAMER, *map(str, arguments)], stderr=file, **options
            )

    @property
    def text(self):
        return self.log.read_text()

    def wait_log(self, words, times=1):
        def said():
            ended = self.process.poll() is not None
            assert self.text.count(words) >= times or not ended, self.text
            return self.text.count(words) >= times

        wait_for(said, f"{words!r} in {self.log}")

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)
