"""The process, the broker, the network and the disk all fail."""

import resource
import signal
import sys

import pytest

from tests.rig import Relay, wait_for

ESTIMATE = "streamer/estimate/p1"


def send(client, ages, value=2.0, topic="sensors/p1"):
    for age in ages:
        client.send(topic, {"age": age, "value": value})


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_readings_sent_while_the_engine_is_dead_count_once(mosquitto, run, connect, protocol):
    engine, client = run(mosquitto, "--protocol", protocol), connect(mosquitto)
    send(client, range(10, 110, 10))
    engine.stop(signal.SIGKILL)
    send(client, range(110, 210, 10))
    run(mosquitto, "--protocol", protocol)
    assert client.wait(ESTIMATE, age=200)["readings"] == 20


def test_bare_numbers_in_flight_at_a_kill_count_once(mosquitto, run, connect):
    engine, client = run(mosquitto), connect(mosquitto)
    sent = [client.paho.publish("sensors/p1", "2.0", qos=1) for _ in range(3000)]
    client.wait(ESTIMATE)
    engine.stop(signal.SIGKILL)
    sent[-1].wait_for_publish()
    client.send("sensors/last", "2.0")
    engine = run(mosquitto)
    client.wait("streamer/estimate/last")
    engine.stop()
    client.wait_status("offline")
    assert client.all(ESTIMATE)[-1]["readings"] == 3000


def test_retained_reading_with_no_time_does_not_count_again_after_a_restart(broker, run, connect):
    engine, client = run(broker), connect(broker)
    client.send("sensors/p1", "2.0", retain=True)
    client.wait(ESTIMATE, readings=1)
    engine.stop()
    engine = run(broker)
    client.send("sensors/p2", "2.0")
    client.wait("streamer/estimate/p2")
    assert {estimate["readings"] for estimate in client.all(ESTIMATE)} == {1}


def test_retained_state_is_published_again_when_the_broker_has_lost_it(mosquitto, run, connect):
    engine, client = run(mosquitto), connect(mosquitto)
    send(client, range(3000, 3400, 50), 7.5)
    alert = client.wait("streamer/alert/p1/threshold")
    client.wait(ESTIMATE, readings=8)
    mosquitto.stop(signal.SIGKILL)
    mosquitto.start()
    engine.wait_log("Listening", times=2)
    late = connect(mosquitto)
    assert late.wait("streamer/alert/p1/threshold") == alert
    late.wait_status("online")
    send(late, [3400], 7.5)
    late.wait(ESTIMATE, readings=9)
    assert "lost our session" in engine.text


def test_engine_waits_for_a_broker_that_is_not_up_yet(mosquitto, spawn, prior_file, tmp_path):
    mosquitto.stop()
    engine = spawn("run", "--prior", prior_file, "--broker", mosquitto.url, "--state", tmp_path)
    engine.wait_log("Check that the broker runs")
    mosquitto.start()
    engine.wait_log("Listening")


def test_half_open_connection_is_noticed(mosquitto, spawn, connect, prior_file, tmp_path):
    relay = Relay(mosquitto)
    settings = tmp_path / "plant.toml"
    settings.write_text(f"""
        state = "state"
        broker = {{url = "{relay.url}", keepalive = 2}}
        fleet = [{{prior = '{prior_file}'}}]
    """)
    engine, client = spawn("run", settings), connect(mosquitto)
    engine.wait_log("Listening")
    relay.deaden()
    send(client, [100, 200, 300])
    assert client.wait(ESTIMATE, age=300)["readings"] == 3
    client.wait_status("online")
    assert "Lost the connection" in engine.text
    relay.close()


def test_changed_topic_takes_effect_despite_the_persistent_session(mosquitto, run, connect):
    run(mosquitto).stop()
    run(mosquitto, "--topic", "plant/{component}/vibration")
    client = connect(mosquitto)
    send(client, [100], topic="sensors/old")
    send(client, [100], topic="plant/p1/vibration")
    client.wait(ESTIMATE)
    assert set(client.heard) == {"streamer/status", ESTIMATE}


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_full_disk_stops_acknowledgements_and_loses_nothing(mosquitto, run, connect, tmp_path):
    engine, client = run(mosquitto), connect(mosquitto)
    send(client, [10])
    client.wait(ESTIMATE)

    def limit(size):
        resource.prlimit(engine.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    limit((tmp_path / "state" / "state.db-wal").stat().st_size)
    send(client, [20, 30])
    engine.wait_log("No reading is acknowledged")
    client.wait_status("offline")
    assert client.all(ESTIMATE)[-1]["readings"] == 1
    limit(resource.RLIM_INFINITY)
    client.wait(ESTIMATE, readings=3)
    client.wait_status("online")

    limit((tmp_path / "state" / "state.db-wal").stat().st_size)
    send(client, [40, 50])
    engine.wait_log("No reading is acknowledged", times=2)
    assert engine.stop() == 0
    run(mosquitto)
    assert client.wait(ESTIMATE, age=50)["readings"] == 5


def test_backlog_is_counted_whole_and_estimates_are_coalesced(mosquitto, run, connect):
    run(mosquitto).stop()
    client = connect(mosquitto)
    for age in range(1, 6001):
        last = client.paho.publish("sensors/p1", f'{{"age": {age / 100}, "value": 2}}', qos=1)
    last.wait_for_publish()
    run(mosquitto)
    client.wait(ESTIMATE, readings=6000)
    assert len(client.all(ESTIMATE)) < 600


def test_second_engine_on_the_same_state_is_refused(broker, run, spawn, prior_file, tmp_path):
    run(broker)
    flags = "--prior", prior_file, "--broker", broker.url, "--state", tmp_path / "state"
    second = spawn("run", *flags)
    assert wait_for(second.process.poll, "the refusal") == 1
    assert "Another Streamer is using" in second.text
