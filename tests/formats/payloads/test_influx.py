import pytest

from streamer.formats.payloads.influx import parse_lines
from streamer.formats.payloads.limits import UnusableError


def test_escapes_and_types_are_read():
    line = rb'my\ m\,x,t\=k=a\ b\,c,p=C:\d f=-1.5e3,i=-7i,u=8u,b=T,s="say \"x=1, y\\" -12'
    assert parse_lines(line) == [
        {
            "name": "my m,x",
            "tags": {"t=k": "a b,c", "p": r"C:\d"},
            "fields": {"f": -1500, "i": -7, "u": 8, "b": True, "s": 'say "x=1, y\\'},
            "timestamp": -12,
        }
    ]


def test_comments_and_blank_lines_are_passed_over_and_time_is_optional():
    assert parse_lines(b"# note\r\n\r\nm f=1\r\n") == [
        {"name": "m", "tags": {}, "fields": {"f": 1}, "timestamp": None}
    ]


@pytest.mark.parametrize("line", [b"m", b"m,t=1", b"m f=", b'm f="open', b"m f=1 noon", b"m f=1,"])
def test_bad_line_does_not_lose_its_neighbours(line):
    before, bad, after = parse_lines(b"m f=1\n" + line + b"\nm f=2")
    assert isinstance(bad, UnusableError)
    assert (before["fields"], after["fields"]) == ({"f": 1}, {"f": 2})
