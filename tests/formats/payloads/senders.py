"""A clean `(unit, time, value)` feed as each sender in `config/senders` would publish it."""

import json
import struct
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

EXAMPLES = Path(__file__).parents[3] / "config" / "senders"


def as_json(document):
    return json.dumps(document).encode()


def protobuf(*fields):
    """Fields as `(number, value)`: an int is a varint, a float a double, the rest has a length."""

    def varint(n):
        return bytes([n & 0x7F | 0x80]) + varint(n >> 7) if n > 0x7F else bytes([n])

    def field(number, value):
        if isinstance(value, int):
            return varint(number << 3) + varint(value)
        if isinstance(value, float):
            return varint(number << 3 | 1) + struct.pack("<d", value)
        return varint(number << 3 | 2) + varint(len(value)) + value

    return b"".join(field(*pair) for pair in fields)


def bare_value(unit, time, value):
    yield f"{unit}/sensor/vibration/state", str(value).encode()


def zigbee2mqtt(unit, time, value):
    yield "zigbee2mqtt/bridge/state", b'{"state":"online"}'
    yield "zigbee2mqtt/bridge/devices", b'[{"friendly_name":"blind"}]'
    yield "zigbee2mqtt/blind", b'{"position":40,"running":false}'
    yield f"zigbee2mqtt/{unit}/availability", b"online"
    yield f"zigbee2mqtt/{unit}", as_json({"battery": 87, "vibration_rms": value})


def tasmota(unit, time, value):
    local = datetime.fromtimestamp(time, ZoneInfo("Europe/Berlin")).strftime("%Y-%m-%dT%H:%M:%S")
    yield f"tele/{unit}/SENSOR", as_json({"Time": local, "ANALOG": {"A0": (value + 1) * 100}})


def telegraf_influx(unit, time, value):
    tag = unit.replace(" ", r"\ ")
    lines = f"cpu,host=gw idle=97i {time}000000000\n"
    lines += f'vibration,host=gw,pump={tag} note="a, b=c",rms={value} {time}000000000\n'
    yield "telegraf/gw/vibration", lines.encode()


def _metrics(unit, time, value):
    return [
        {"fields": {"idle": 97}, "name": "cpu", "tags": {"host": "gw"}, "timestamp": time},
        {"fields": {"rms": value}, "name": "vibration", "tags": {"pump": unit}, "timestamp": time},
    ]


def telegraf_json(*row):
    for metric in _metrics(*row):
        yield f"telegraf/gw/{metric['name']}", as_json(metric)


def telegraf_batch(*row):
    yield "telegraf/gw", as_json({"metrics": _metrics(*row)})


def thingsboard(unit, time, value):
    devices = {"door": {"open": True}, unit: {"vibration": value, "rpm": 1480}}
    telemetry = {name: [{"ts": time * 1000, "values": values}] for name, values in devices.items()}
    yield "v1/gateway/telemetry", as_json(telemetry)


def kepware(unit, time, value):
    tags = {"Speed": 1480, "Vibration": value}
    values = [
        {"id": f"Line1.{unit}.{tag}", "v": v, "q": True, "t": time * 1000}
        for tag, v in tags.items()
    ]
    yield "iotgateway", as_json({"timestamp": time * 1000 + 250, "values": values})


def umh(unit, time, value):
    topic = f"umh/v1/acme/leeds/hall/{unit}/_historian/vibration"
    yield topic, as_json({"timestamp_ms": time * 1000, "value": value})


def sparkplug(unit, time, value):
    """A birth that names the aliases, here with no value yet, and then data by alias alone."""
    rms = protobuf((1, b"Vibration/RMS"), (2, 5), (4, 10), (7, 1))
    speed = protobuf((1, b"Speed"), (2, 6), (4, 3), (10, 1480))
    yield f"spBv1.0/plant/DBIRTH/gw/{unit}", protobuf((1, time * 1000), (2, rms), (2, speed))
    rms = protobuf((2, 5), (3, time * 1000), (13, float(value)))
    yield f"spBv1.0/plant/DDATA/gw/{unit}", protobuf((1, time * 1000 + 250), (2, rms))


def waveform(unit, time, value):
    turns = 2 * np.pi * np.arange(256) / 2048
    samples = 9.81 + 5 * np.sin(48 * turns) + np.sqrt(2 * value) * np.sin(248 * turns)
    yield f"vibration/{unit}", as_json({"ts": time, "samples": samples.tolist()})


SENDERS = {
    sender.__name__.replace("_", "-"): sender
    for sender in (
        bare_value,
        zigbee2mqtt,
        tasmota,
        telegraf_influx,
        telegraf_json,
        telegraf_batch,
        thingsboard,
        kepware,
        umh,
        sparkplug,
        waveform,
    )
}
WITHOUT_CLOCK = {"bare-value", "zigbee2mqtt"}
