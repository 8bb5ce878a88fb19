import subprocess
import sys

COMMAND = """
import time
from dse.cli import main

class Finalized:
    def __del__(self):
        raise KeyboardInterrupt

@main.app.command()
def wait():
    Finalized()
    for _ in range(500):
        time.sleep(0.01)

main.main()
"""


def test_an_interrupt_during_a_finalizer_still_ends_the_command():
    result = subprocess.run([sys.executable, "-c", COMMAND, "wait"], capture_output=True, text=True)
    assert result.returncode == 130 and "Traceback" not in result.stderr, result.stderr
