"""Running the binary that ROTORWATCH_BINARY names, on loopback."""

import os
import subprocess
from pathlib import Path

# A generous timeout in seconds, so that a test that hangs fails instead.
PATIENCE = 120
if not os.environ.get("ROTORWATCH_BINARY"):
    raise RuntimeError("set ROTORWATCH_BINARY to the path of the rotorwatch binary")
BINARY = Path(os.environ["ROTORWATCH_BINARY"]).resolve(strict=True)


def run(*arguments):
    """Runs a `rotorwatch` command that must succeed, and returns its standard output."""
    result = subprocess.run(
        [BINARY, *arguments], capture_output=True, text=True, timeout=PATIENCE, check=False
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


class Server:
    """`rotorwatch serve`, with its state and its log in `folder`. It keeps its port over a restart."""

    def __init__(self, folder, *flags, service="all"):
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.arguments = ["serve", service, "--data-dir=state", "--console=127.0.0.1:0", *flags]
        self.address = "127.0.0.1:0"
        self.start()

    def start(self):
        with open(self.folder / "server.log", "a") as log:
            command = [BINARY, *self.arguments, f"--listen={self.address}"]
            self.process = subprocess.Popen(
                command, cwd=self.folder, stdout=subprocess.PIPE, stderr=log, text=True
            )
        line = self.process.stdout.readline()
        assert line.startswith("Listening on "), (self.folder / "server.log").read_text()
        self.url = line.split()[-1]
        self.address = self.url.split("://")[1]

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def terminate(self):
        self.process.terminate()
        self.process.communicate(timeout=PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        if self.process.poll() is None:
            self.kill()
