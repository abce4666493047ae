"""The commands and their arguments."""

import argparse
import re
from typing import Any

from mieeg import __version__

_DECODER = "a saved decoder's file, or pretrained:left-right, or pretrained:left-right-rest"


def pairs(text: str) -> dict[str, str] | list[str]:
    r"""Parse ``a,b`` or ``a=x,b=y``. ``\,``, ``\=`` and a later ``=`` are plain characters."""
    items = [re.split(r"(?<!\\)=", item, maxsplit=1) for item in re.split(r"(?<!\\),", text)]
    items = [[re.sub(r"\\([\\,=])", r"\1", part).strip() for part in item] for item in items]
    if all(len(item) == 1 for item in items):
        return [item[0] for item in items]
    parsed, waiting = {}, []
    for item in items:
        waiting.append(item[0])  # a name may hold commas, as in "go,1=left"
        if len(item) == 2:
            parsed[",".join(waiting)], waiting = item[1], []
    return parsed | {name: name for name in waiting}


def numbers(text: str) -> list[int]:
    """Parse ``0,1,2``."""
    return [int(part) for part in text.split(",")]


def window(text: str) -> tuple[float, float]:
    """Parse ``0.5,3.5``."""
    start, end = map(float, text.split(","))
    return start, end


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all the commands."""
    parser = argparse.ArgumentParser(prog="mieeg", description="Decode motor imagery from EEG.")
    parser.add_argument("--version", action="version", version=f"mieeg {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    evaluate = command("evaluate", "train and score decoders on a dataset")
    add = evaluate.add_argument
    datasets = "simulated, bci_iv_2a, bci_iv_2b, openbmi, wbcic_mi, physionet, physionet_lr"
    add("dataset", help=f"{datasets}, or a folder")
    add("--model", default="ifnet", help="names or presets, such as ifnet,tsfcnet:2b")
    add("--subjects", help="such as 1,2,5-7 (default: all)")
    add(
        "--protocol",
        help="cross-session, cross-run, cross-phase, within-session, k-fold or cross-subject",
    )
    add("--data-dir", help="where public datasets are kept")
    add("--seeds", type=numbers, help="which, such as 0,1,2 (default: the profile's repeats)")
    add("--n-seeds", type=int, metavar="N", help="how many: run the seeds from 0 to N - 1")
    add("--shuffle-labels", action="store_true", help="a control, which must score at chance")
    add("--pool", action="store_true", help="fit one decoder on all subjects' training trials")
    add("--n-folds", type=int, default=5, help="for within-session and k-fold (default: 5)")
    add("--subject-folds", type=int, help="for cross-subject (default: leave each subject out)")
    add("--high-pass", type=float, metavar="HZ", help="filter each run before trials are cut")
    add("--max-train", type=int, help="keep this many of each subject's training trials")
    add("--out", help="a CSV table to add to; what it already holds is not computed again")
    add("--jobs", type=int, default=1, help="local cores or GPUs to use, -1 for all (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="run the fits on this Dask cluster")
    _add_training(evaluate)
    _add_reading(evaluate)

    inspect = command("inspect", "describe a recording and suggest how to train on it")
    inspect.add_argument("file", help="a recording, or a folder of them")
    _add_reading(inspect)

    train = command("train", "cross-validate a decoder on your recordings, then fit and save it")
    add = train.add_argument
    add("files", nargs="+", metavar="FILE")
    add("--model", help="a name or preset (default: ifnet, or that of --init)")
    add("--out", required=True, help="the decoder's file")
    add("--init", metavar="FILE", help="start from this decoder, or pretrained:left-right")
    add("--seed", type=int, default=0, help="of weights, batches and augmentation (default: 0)")
    _add_training(train)
    _add_reading(train)

    for each in (inspect, train):
        add = each.add_argument
        add("--labels", nargs="+", metavar="FILE", help="a label file for each recording")
        add("--report", metavar="FILE.html", help="also write a page that shows the session")
        add("--overwrite", action="store_true", help="replace the files to write if they exist")

    predict = command("predict", "decode each trial of a recording, as CSV on standard output")
    predict.add_argument("decoder", help=_DECODER)
    predict.add_argument("file")
    predict.add_argument("--labels", metavar="FILE", help="the recording's label file")
    _add_reading(predict)

    stream = command("stream", "decode a live LSL stream, and publish probabilities and commands")
    stream.add_argument("decoder", help=_DECODER)
    source = stream.add_mutually_exclusive_group(required=True)
    source.add_argument("--lsl", metavar="NAME", help="the EEG stream")
    source.add_argument("--replay", metavar="FILE", help="play a recording instead")
    add = stream.add_argument
    add("--per-marker", action="store_true", help="decide once per marker, not continuously")
    add("--speed", type=float, default=1.0, help="of a replay (default: 1, as in life)")
    add("--outlet", default="mieeg", help="the name of the stream to publish (default: mieeg)")
    add("--duration", type=float, help="stop after this many seconds")

    record = command("record", "cue a session in your browser, and save it")
    _add_session(record, replays=False)
    add = record.add_argument
    add("--out", required=True, metavar="FILE.fif", help="the recording to create")
    add("--trials", type=int, metavar="N", help="in all (default: 40 for each class)")
    add("--classes", default="left_hand,right_hand,rest", help="(default: %(default)s)")
    _add_reading(record, only=("--channels", "--sfreq", "--unit"))

    play = command("play", "steer a cursor to targets in your browser, and save the session")
    add = play.add_argument
    ready = "pretrained:left-right-rest"
    add("decoder", nargs="?", default=ready, help=f"a saved decoder's file (default: {ready})")
    _add_session(play, replays=True)
    add("--out", metavar="FILE.fif", help="the recording to create (default: named by the time)")
    add("--trials", type=int, metavar="N", help="stop after this many targets")
    add("--outlet", help="the name of the stream to publish (default: mieeg, with --lsl)")

    for each in (stream, record, play):
        wait = "seconds to wait for a stream (default: 10)"
        each.add_argument("--timeout", type=float, default=10.0, help=wait)

    for each in (stream, play):
        apart = "seconds between decisions (default: 0.25)"
        each.add_argument("--step", type=float, default=0.25, help=apart)
        _add_commands(each)
        _add_reading(each)

    for each in (train, predict, stream):
        each.add_argument("--threshold", type=float, help="abstain below this probability")

    for each in (evaluate, predict, stream, play):
        adapts = "align to the session as its signal arrives, without labels"
        each.add_argument("--adapt", action="store_true", help=adapts)

    export = command("export", "write a decoder, with its preprocessing, as an ONNX graph")
    export.add_argument("decoder", help=_DECODER)
    export.add_argument("--onnx", required=True, metavar="FILE", help="the graph's file")
    export.add_argument("--overwrite", action="store_true", help="replace that file if it exists")

    for each in (train, predict, stream, play, export):
        needed = "the class of a saved decoder's network, if it is your own; this runs that file"
        each.add_argument("--network", nargs="+", metavar="FILE.py:NAME", help=needed)
    return parser


def _add_training(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--profile", default="quick", help="smoke, quick, pooled, cpu or paper (default: quick)")
    add("--device", default="auto", help="auto, cpu, cuda, cuda:N or mps (default: auto)")
    add("--window", type=window, metavar="START,END", help="the seconds of each trial to decode")
    add("--skip", type=float, metavar="SECONDS", help="read nothing this soon after the cue")
    add("--class-weight", choices=["balanced"], help="do not favour the commoner classes")
    add("--cuda-graph", action="store_true", help="replay each step as a CUDA graph (untried)")
    add("--nondeterministic", action="store_true", help="let cuDNN pick its fastest algorithms")
    add("--drop-artefacts", action="store_true", help="leave out trials flagged as rejected")


def _add_session(parser: argparse.ArgumentParser, replays: bool) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--lsl", metavar="NAME", help="the EEG stream")
    add("--simulated", action="store_true", help="a simulated person instead")
    if replays:
        add("--replay", metavar="FILE", help="a recording instead, whose cues are the targets")
    add = parser.add_argument
    add("--speed", type=float, default=1.0, help="unless it is live (default: 1, as in life)")
    add("--port", type=int, default=0, help="of the page (default: any that is free)")
    add("--no-browser", action="store_true", help="only print the page's address")


def _add_commands(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("when a class becomes a command").add_argument
    add("--command-threshold", type=float, metavar="P", help="the probability that it must reach")
    add("--smoothing", type=float, metavar="SECONDS", help="the running mean's time constant")
    add("--dwell", type=float, metavar="SECONDS", help="how long it must stay above that")
    add("--pause", type=float, metavar="SECONDS", help="after each command")
    add("--udp", metavar="[HOST:]PORT", help="also send each command's name there")


def _add_reading(parser: argparse.ArgumentParser, only: tuple[str, ...] | None = None) -> None:
    group = parser.add_argument_group("what a file or stream does not say")

    def add(flag: str, **settings: Any) -> None:
        if only is None or flag in only:
            group.add_argument(flag, **settings)

    add("--events", type=pairs, metavar="MARKER=CLASS,...", help="the markers that start imagery")
    add("--channels", type=pairs, help="channels to keep, names for unnamed ones, or OLD=NEW pairs")
    add("--sfreq", type=float, help="the sampling rate in hertz")
    add("--unit", help="V, mV, uV or nV")
    add("--markers", metavar="NAME", help="the column, channel or stream that holds the markers")
    add("--stream", metavar="NAME", help="the XDF stream that holds the EEG")
    add("--columns", help="names for all the columns of a text file")
    add("--decimal", metavar="MARK", help="a text file's decimal mark")
    add("--encoding", help="a text file's code page, such as cp1252")
    add("--axes", help="an array's order, such as times,channels,trials")
    add("--variable", metavar="NAME", help="the array to read, if a file holds several")
    add("--tmin", type=float, help="when cut trials begin, in seconds from the cue")
