import gzip
import json
import shutil
import subprocess
import time

import pytest

from streamer.errors import StreamerError
from streamer.formats import recording
from streamer.formats.recording import (
    Recorded,
    can_extend,
    encode_recorded,
    is_recording,
    read_recording,
)
from tests.rig import require

VERSION_1 = [
    Recorded("sensors/V07", b'{"age": 52000, "value": 11.4}', 1773502200.25, 1, False),
    Recorded("/hall 2//Öl", b"", 1773502201.0, 0, True),
    Recorded("sensors/V08", b"\x81\xa5value\x02", 1773502202.5, 2, False),
]
LINE = '{"topic": "a/b", "payload": "1.5", "timestamp": 1773502200}'


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "feed").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "feed"

    return saved


def test_version_1_still_opens(project):
    assert list(read_recording(project / "tests/fixtures/v1/feed.jsonl")) == VERSION_1


def test_what_we_write_reads_back_and_only_that_is_added_to(saved):
    content = b"".join(map(encode_recorded, VERSION_1))
    assert list(read_recording(saved(content))) == VERSION_1
    assert can_extend(saved(content))
    assert not any(can_extend(saved(c)) for c in (gzip.compress(content), content[:-5], LINE))


@pytest.mark.parametrize(
    "content",
    [
        f"\ufeff// exported\r\n\r\n{LINE}\r\n  \r\n",
        LINE.encode("utf-16"),
        gzip.compress(LINE.encode()),
        f"{LINE}\n{LINE[:30]}",
        f"[{LINE}]",
        json.dumps([json.loads(LINE)], indent=2),
        '{"Topic": "a/b", "Payload": 1.5, "Timestamp": 1773502200000}',
        '{"topic": "a/b", "msg_b64": "MS41", "time": "2026-03-14T16:30:00+01:00"}',
        '{"topic": "a/b", "payload": {"type": "Buffer", "data": [49, 46, 53]}, "ts": 1773502200}',
        '{"topic": "a/b", "message": "1.5", "time": "14.03.2026 15:30"}',
        "timestamp;topic;payload\n2026-03-14 15:30:00;a/b;1.5\n",
        "2026-03-14T16:30:00+0100 a/b 1.5\n",
    ],
    ids=range(12),
)
def test_other_recorders_and_ways_of_saving(saved, content):
    assert is_recording(saved(content))
    assert list(read_recording(saved(content))) == [Recorded("a/b", b"1.5", 1773502200)]


def test_verbose_output_keeps_spaces_in_topics_and_payloads(saved):
    messages = [
        ("z/pump 7", '{"a": 1, "b": "x y"}'),
        ("z/pump 7", "2.5"),
        ("z/lamp", '{\n  "on": true\n}'),
        ("telegraf/x", "wear,unit=A value=1 1773502200"),
        ("z/lamp", ""),
    ]
    file = saved("".join(f"{topic} {payload or '(null)'}\n" for topic, payload in messages))
    assert [(m.topic, m.payload.decode()) for m in read_recording(file)] == messages


@pytest.mark.parametrize(
    "table",
    [
        "unit,time,value\nhall/pump 1,0,1.5\nhall/pump 1,5,2\n",
        "hall/p1 0 1.5\nhall/p1 5 2\n",
        "13/01/2026 1.5\n14/01/2026 2\n",
        "13/01/2026 10:00 1.5\n14/01/2026 10:00 2\n",
        '{"unit": "A", "time": 0, "value": 1}\n',
        "",
    ],
)
def test_a_table_is_no_recording(saved, table):
    assert not is_recording(saved(table))


@pytest.mark.parametrize(
    ("line", "part"),
    [
        (LINE[:30], "not a JSON object"),
        ('{"payload": "1"}', "no topic"),
        ('{"topic": "a/#", "payload": "1"}', "no topic"),
        ('{"topic": "a"}', "no payload"),
        ('{"topic": "a", "payload_base64": "?"}', "not Base64"),
        ('{"topic": "a", "payload": "1", "time": "03/04/2026"}', "unclear"),
        ('{"version": 2, "topic": "a", "payload": "1"}', "newer Streamer"),
        ("x" * 2000, "over"),
    ],
    ids=range(8),
)
def test_a_bad_line_is_named(saved, monkeypatch, line, part):
    monkeypatch.setattr(recording, "MAX_LINE", 1000)
    with pytest.raises(StreamerError, match=f"feed, line 2: .*{part}"):
        list(read_recording(saved(f"{LINE}\n{line}\n{LINE}\n")))


@pytest.mark.parametrize("form", ["-v", "-F%j", "-F%J", "-F%I %t %p", "-F%U %t %p"])
def test_real_mosquitto_sub_output(mosquitto, saved, monkeypatch, form):
    require(shutil.which("mosquitto_sub"), "mosquitto_sub")
    monkeypatch.setenv("TZ", "XYZ-5:30")
    address, payload = ["-h", "127.0.0.1", "-p", str(mosquitto.port)], '{"value":1.5}'
    subprocess.run(
        ["mosquitto_pub", *address, "-q", "1", "-r", "-t", "a/b c", "-m", payload], check=True
    )
    flags = [form] if form == "-v" else ["-F", form[2:]]
    listen = ["mosquitto_sub", *address, "-t", "#", "-C", "1", *flags]
    (message,) = read_recording(saved(subprocess.check_output(listen, timeout=30)))
    assert (message.topic, message.payload.decode()) == ("a/b c", payload)
    assert message.time == (None if form == "-v" else pytest.approx(time.time(), abs=600))
