"""Run the CPU's benchmarks, print their tables and store them in ``book/results``."""

import argparse
import platform
import re
from pathlib import Path

import pandas as pd
import torch

from benchmarks import decoding, live, reading, scaling, steps
from mieeg.evaluation.stored import RESULTS
from mieeg.training import choose_device

PARTS = {
    "steps": steps.measure,
    "decoding": decoding.measure,
    "trials": scaling.trials,
    "jobs": scaling.jobs,
    "subjects": scaling.subjects,
    "stream": scaling.stream,
    "pooled": scaling.pooled,
    "start": scaling.start,
    "reading": reading.measure,
    "screen": live.latency,
    "play": live.memory,
}


def machine() -> str:
    """Name the processor that the figures belong to."""
    if choose_device().type == "cuda":
        return torch.cuda.get_device_name()
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    family = re.search(r"cpu family\s*: (.*)", info.read_text()) if found else None
    name = f"{found[1]}, family {family[1]}" if found and family else platform.processor()
    return f"{name} ({torch.backends.cpu.get_cpu_capability()}), torch {torch.__version__}"


def main() -> None:
    """Run the parts named on the command line; by default, all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    for name in parser.parse_args().parts or PARTS:
        torch.set_num_threads(1)
        table = pd.DataFrame(PARTS[name]()).round(3)
        if table.empty:
            print(f"Skipping {name}, which needs PhysioNet: give RECORDINGS=FOLDER.\n")
            continue
        print(table.to_string(index=False), end="\n\n", flush=True)
        table.assign(machine=machine()).to_csv(RESULTS / f"speed-{name}.csv", index=False)
