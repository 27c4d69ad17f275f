"""Every benchmark that needs no broker, one after another."""

import argparse
import subprocess
import sys
import time

argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__).parse_args()
for name in ("speed", "shapes", "startup", "calibration", "variants", "accuracy"):
    began = time.monotonic()
    print(f"\n## python -m benchmarks.{name}", flush=True)
    if code := subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        sys.exit(code)
    print(f"\nTook {time.monotonic() - began:.0f} s.", flush=True)
