import subprocess
import sys

from tests.rig import MOSQUITTO, require


def test_nothing_is_lost_through_kills_restarts_and_cuts(project):
    require(MOSQUITTO, "Mosquitto")
    short = ["--readings=8000", "--kills=4", "--restarts=1", "--cuts=1"]
    command = [sys.executable, project / "scripts" / "faults.py", *short]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert "0 readings lost" in ended.stdout
