"""Rerun the benchmarks, each in a process of its own. Those on real EEG need the DTU folder.

`switches.py` and `wide_features.py` need other data, and are run by themselves.
"""

import argparse
import subprocess
import sys
from pathlib import Path

SPEED = [
    "streaming",
    "filtering",
    "latency",
    "live",
    "ridge",
    "boosting",
    "search",
    "training",
    "startup",
    "first_decision",
    "cohort",
    "scale",
    "vectorised",
    "looking_back",
]
GROUPS = {
    "speed": [*(f"speed/{name}" for name in SPEED), "soak", "console"],
    "simulated": [
        "simulated",
        "alignment",
        "learning",
        "auto",
        "returning",
        "verdicts",
        "conditions",
        "selections",
    ],
    "real": [
        "real_accuracy",
        "little_calibration",
        "pretrained",
        "group_prior",
        "known_items",
        "late_sound",
        "mcca_group",
        "individuals",
    ],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(GROUPS))
    parser.add_argument("--data", help="the folder of DTU files")
    arguments = parser.parse_args()
    failed = []
    for group in [arguments.only] if arguments.only else GROUPS:
        if group == "real" and arguments.data is None:
            print("The benchmarks on real EEG are left out, for want of --data.")
            continue
        for name in GROUPS[group]:
            print(f"== {name}", flush=True)
            script = Path(__file__).parent / f"{name}.py"
            command = [sys.executable, script]
            if group == "real":
                command.append(arguments.data)
            if subprocess.run(command).returncode:
                failed.append(name)
    sys.exit(f"These failed: {', '.join(failed)}." if failed else 0)


if __name__ == "__main__":
    main()
