"""The baseline: a paho client that only republishes each message, as Streamer does an estimate."""

import socket
import sys

from paho.mqtt import client as paho


def republish(client: paho.Client, _: object, message: paho.MQTTMessage) -> None:
    topic = message.topic.replace("sensors", "streamer/estimate")
    client.publish(topic, message.payload, qos=0, retain=True)


if __name__ == "__main__":
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = republish
    client.on_subscribe = lambda *_: print("Listening", flush=True)
    client.connect("127.0.0.1", int(sys.argv[1]))
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe("sensors/+", qos=1)
    client.loop_forever()
