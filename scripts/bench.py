#!/usr/bin/env python3
"""Time one uplink round of airsum beside other tools, in turns, so that load hits all alike.

usage: scripts/bench.py AIRSUM [PEER_COMMAND ...]

A peer's command times the same round and prints one JSON line with "seconds" and "snr_db".
"""

import json
import statistics
import subprocess
import sys
import tempfile

TURNS = 5
ROUND = "--clients 10 --parameters 1000000 --snr-db 20 --json --quiet --force"


def timed(command: str) -> tuple[float, float]:
    """Run a command, and give the seconds and the SNR that it reports."""
    output = subprocess.run(command, shell=True, check=True, capture_output=True, text=True).stdout
    document = json.loads(output[output.index("{") :])
    point = document.get("points", [document])[0]
    return point["seconds"], point["snr_db"]


def main() -> None:
    """Print each command's median time, and its ratio to the first."""
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            f"airsum, {air}": f"{sys.argv[1]} measure --air {air} {ROUND} --out {folder}/run"
            for air in ("indoor", "free-running")
        }
        commands |= {peer: peer for peer in sys.argv[2:]}
        turns = [[timed(command) for command in commands.values()] for _ in range(TURNS)]
    first = statistics.median(turn[0][0] for turn in turns)
    for name, results in zip(commands, zip(*turns, strict=True), strict=True):
        seconds = statistics.median(result[0] for result in results)
        print(f"{1e3 * seconds:8.1f} ms {seconds / first:6.1f} x {results[0][1]:6.1f} dB  {name}")


if __name__ == "__main__":
    main()
