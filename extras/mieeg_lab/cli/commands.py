"""What each ``mieeg`` command does: call the library, and print the result.

Decoders take seconds to import, so each command asks for them when it runs.
"""

import dataclasses
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import mieeg
from mieeg._helpers.checks import printable
from mieeg._helpers.files import require_writable, to_csv
from mieeg.data import open_dataset
from mieeg_lab import inspection
from mieeg_lab.cli.networks import from_file
from mieeg_lab.readers import Options, read
from mieeg_lab.readers.folders import SUFFIXES

_COMPANIONS = (".eeg", ".vmrk", ".fdt", ".json")  # the other files of a recording


def evaluate(args: Namespace) -> int:
    """Print each subject's accuracy and the summary."""
    from mieeg.evaluation.statistics import per_subject, summarise

    decoders = [_decoder(args, name.strip()) for name in args.model.split(",")]
    dataset = open_dataset(
        args.dataset,
        args.subjects,
        args.data_dir,
        drop_artefacts=args.drop_artefacts,
        **_reading(args),
    )
    names = (
        "seeds",
        "pool",
        "n_folds",
        "max_train",
        "subject_folds",
        "high_pass",
        "adapt",
        "out",
        "scheduler",
    )
    settings = {name: getattr(args, name) for name in names}
    settings |= {name: getattr(args, name, None) for name in ("n_seeds", "shuffle_labels")}
    table = mieeg.evaluate(decoders, dataset, args.protocol, n_jobs=args.jobs, **settings)
    kind = "simulated" if dataset.name == "simulated" else "recorded"
    how = ", ".join(filter(None, table.loc[0, ["protocol", "setting"]]))
    print(f"{dataset.name} ({kind} EEG), {how}, {args.profile} profile")
    print("\nAccuracy (%)")
    print((100 * per_subject(table)).rename_axis(columns=None).to_string(float_format="%.1f"))
    print("\nMean accuracy (%) with its 95 % interval from low to high")
    print(summarise(table).rename_axis(None).to_string(float_format="%.2f", na_rep="-"))
    return 1 if table.attrs["failures"] else 0


def inspect(args: Namespace) -> None:
    """Print the description of a recording."""
    reading = {"labels": getattr(args, "labels", None), **_reading(args)}
    _check_report(args)
    print(inspection.inspect(args.file, **reading))
    _report(args, args.file, None, reading)


def train(args: Namespace) -> None:
    """Print the cross-validated score, and save the decoder."""
    _refuse_an_input(args, args.out)
    require_writable(Path(args.out), args.overwrite)
    _check_report(args)
    start = _load(args, args.init) if args.init else None
    decoder = _decoder(args, args.model or (start.model if start else "ifnet"))
    if start is not None and not args.window:
        decoder.set_params(overrides=start.overrides)
    if start is not None and decoder.skip is None:
        decoder.set_params(skip=start.skip)
    decoder.set_params(init=start, random_state=args.seed, threshold=_threshold(args, 0.0))
    tmax = max(part.window[1] + part.margin for part in decoder.get_recipe().parts())
    reading = {"labels": args.labels, "drop_artefacts": args.drop_artefacts, **_reading(args)}
    trained = mieeg.train(read(args.files, tmax=tmax, **reading), decoder)
    trained.decoder.save(args.out, overwrite=args.overwrite)
    print(f"{trained}\nFitted on all the trials and saved as {args.out}")
    _report(args, args.files, trained, {"tmax": tmax, **reading})


def predict(args: Namespace) -> None:
    """Print one row for each trial."""
    table = mieeg.predict(
        _saved(args), args.file, labels=args.labels, adapt=args.adapt, **_reading(args)
    )
    print(to_csv(table.round(6)), end="")
    if table["label"].isna().any():
        print("mieeg: to score the unlabelled trials, give their --labels.", file=sys.stderr)


def stream(args: Namespace) -> None:
    """Print one row for each decision, until the stream ends or Ctrl-C."""
    from mieeg_lab.workflow import trial_markers

    decoder = _saved(args)
    settings = {name: getattr(args, name) for name in ("step", "outlet", "timeout", "duration")}
    settings["adapt"] = args.adapt
    settings["events"] = args.events or trial_markers(decoder)
    settings |= _sending(args)
    if args.replay:
        reading = Options(**_reading(args))
        decisions = mieeg.online.replay(
            decoder,
            args.replay,
            per_marker=args.per_marker,
            speed=args.speed,
            reading=reading,
            **settings,
        )
    elif args.per_marker and not args.markers:
        raise ValueError("--per-marker needs the name of the marker stream: give --markers.")
    else:
        described = {name: getattr(args, name) for name in ("markers", "channels", "unit", "sfreq")}
        decisions = mieeg.online.stream(decoder, args.lsl, **described, **settings)
    columns = ["time", "marker", "predicted", *(f"p_{label}" for label in decoder.classes_)]
    for number, each in enumerate(decisions):
        row = [round(each.time, 4), each.marker, each.predicted, *each.probabilities.round(6)]
        print(to_csv(pd.DataFrame([row], columns=columns), header=not number), end="", flush=True)


def record(args: Namespace) -> None:
    """Cue a session in the browser, and save it."""
    from mieeg_lab.cli import sessions

    sessions.record(args, _reading(args))


def play(args: Namespace) -> None:
    """Steer a cursor in the browser, and save the session."""
    from mieeg_lab.cli import sessions

    sessions.play(args, _load(args, args.decoder), _reading(args), **_sending(args))


def export(args: Namespace) -> None:
    """Write the graph, and print what it takes."""
    _refuse_an_input(args, args.onnx)
    described = mieeg.online.export(_load(args, args.decoder), args.onnx, overwrite=args.overwrite)
    print(f"Wrote {args.onnx}", *(f"{key}: {value}" for key, value in described.items()), sep="\n")


def _refuse_an_input(args: Namespace, output: str) -> None:
    """Not even --overwrite replaces what the command reads, or any other recording."""
    given: list[str] = []
    for name in ("file", "files", "labels", "init", "decoder"):
        value = getattr(args, name, None) or []
        given += value if isinstance(value, list) else [value]
    given += [each.rpartition(":")[0] for each in getattr(args, "network", None) or ()]
    inputs = [path for each in given if (path := Path(each).expanduser()).exists()]
    is_recording = output.lower().endswith((*SUFFIXES, *_COMPANIONS))
    if Path(output).is_file() and (is_recording or any(map(Path(output).samefile, inputs))):
        raise ValueError(
            f"{output} is an input or a recording, and is never replaced. Name another."
        )


def _check_report(args: Namespace) -> None:
    if path := getattr(args, "report", None):
        _refuse_an_input(args, path)
        mieeg.report.check_target(path, args.overwrite)
        if Path(path).resolve() == Path(getattr(args, "out", "")).resolve():
            raise ValueError("--report and --out must name different files.")


def _report(args: Namespace, files: Any, trained: Any, reading: dict[str, Any]) -> None:
    if path := getattr(args, "report", None):
        mieeg.report.write(path, files, trained, overwrite=args.overwrite, **reading)
        print(f"mieeg: the report is in {printable(path)}", file=sys.stderr)


def _decoder(args: Namespace, model: Any) -> "mieeg.Decoder":
    overrides = {"window": args.window, "margin": 0.0} if args.window else None
    decoder = mieeg.Decoder(model, profile=args.profile, device=args.device, overrides=overrides)
    return decoder.set_params(
        skip=getattr(args, "skip", None),
        class_weight=getattr(args, "class_weight", None),
        cuda_graph=getattr(args, "cuda_graph", False),
        deterministic=not getattr(args, "nondeterministic", False),
    )


def _load(args: Namespace, path: str) -> "mieeg.Decoder":
    named = getattr(args, "network", None)
    return mieeg.Decoder.load(path, network=named and [from_file(each) for each in named])


def _saved(args: Namespace) -> "mieeg.Decoder":
    decoder = _load(args, args.decoder)
    return decoder.set_params(threshold=_threshold(args, decoder.threshold))


def _threshold(args: Namespace, default: float) -> float:
    if args.threshold is not None and not 0 <= args.threshold <= 1:
        raise ValueError(f"--threshold must be from 0 to 1, not {args.threshold}.")
    return default if args.threshold is None else args.threshold


def _sending(args: Namespace) -> dict[str, Any]:
    """The rule that makes commands, and where they go by UDP."""
    from mieeg_lab.online.commands import Rule
    from mieeg_lab.online.outlets import udp_address

    given = {name: getattr(args, name, None) for name in ("smoothing", "dwell", "pause")}
    given["threshold"] = getattr(args, "command_threshold", None)
    udp = getattr(args, "udp", None)
    if udp is not None:
        udp_address(udp)  # before any stream is waited for
    return {"rule": Rule(**{k: v for k, v in given.items() if v is not None}), "udp": udp}


def _reading(args: Namespace) -> dict[str, Any]:
    values = {field.name: getattr(args, field.name, None) for field in dataclasses.fields(Options)}
    return {name: value for name, value in values.items() if value is not None}
