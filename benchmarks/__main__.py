"""Run the benchmarks and print their tables: python -m benchmarks [topic ...] [--data FOLDER]."""

import argparse
import importlib
import os
import subprocess
import sys
from pathlib import Path

import jax

from .harness import table

# Only `batch_map` uses more than the first.
jax.config.update("jax_num_cpu_devices", os.cpu_count())

TOPICS = [
    "first_call",
    "harmonic_lqr",
    "pole_placement",
    "filters",
    "gains",
    "periodic_scaling",
    "toeplitz",
    "layers",
    "plain",
    "growth",
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("topics", nargs="*", default=TOPICS, help=", ".join(TOPICS))
parser.add_argument("--data", type=Path, help="a folder of outside data, for cases that need it")
arguments = parser.parse_args()
if unknown := set(arguments.topics) - set(TOPICS):
    parser.error(f"unknown topic: {', '.join(sorted(unknown))}")

if len(arguments.topics) == 1:
    (topic,) = arguments.topics
    rows = importlib.import_module(f"benchmarks.{topic}").run(arguments.data)
    print(f"\n### {topic}\n\n{table(rows)}", flush=True)
else:
    # A process each, so that no first call profits from another topic's compilation.
    data = ["--data", str(arguments.data)] if arguments.data else []
    for topic in arguments.topics:
        subprocess.run([sys.executable, "-m", "benchmarks", topic, *data], check=True)
