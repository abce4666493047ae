"""What ``mieeg record`` and ``mieeg play`` do: open the page, and say what came of it."""

import shlex
import time
import webbrowser
from argparse import Namespace
from pathlib import Path
from typing import Any

from mieeg.decoder import Decoder
from mieeg_lab.loop import Session
from mieeg_lab.loop.recorder import check_target
from mieeg_lab.online.control import Control
from mieeg_lab.online.inlets import Amplifier
from mieeg_lab.online.sources import Replay, Simulator, Source
from mieeg_lab.readers import Options

_ENOUGH = 40  # trials of each class


def record(args: Namespace, reading: dict[str, Any]) -> None:
    """Cue the trials, and save them."""
    out = Path(args.out).expanduser()
    check_target(out)
    classes = [name.strip() for name in args.classes.split(",")]
    n_trials = _ENOUGH * len(classes) if args.trials is None else args.trials
    _run(Session(_source(args, reading), out, classes, n_trials, port=args.port), args)


def play(args: Namespace, decoder: Decoder, reading: dict[str, Any], **sending: Any) -> None:
    """Show targets to steer to, and save the trials."""
    out = None
    if args.replay and args.out:
        raise ValueError("A replay is a recording already, so it is not saved. Leave out --out.")
    if not args.replay:
        out = Path(args.out or time.strftime("play-%Y%m%d-%H%M%S_raw.fif")).expanduser()
        check_target(out)
    source = _source(args, reading, decoder.needed_)
    control = Control(
        decoder,
        source,
        step=args.step,
        events=args.events,
        adapt=args.adapt or decoder.must_adapt_,
        outlet=args.outlet or ("mieeg" if args.lsl else None),
        **sending,
    )
    _run(Session(source, out, n_trials=args.trials, control=control, port=args.port), args)


def _source(args: Namespace, reading: dict[str, Any], needed: Any = None) -> Source:
    if args.simulated:
        return Simulator(args.speed)
    if args.lsl is None:
        return Replay(args.replay, Options(**reading, needed=needed), args.speed)
    if args.speed != 1:
        raise ValueError("--speed is for a simulated person or a replay, not for a live stream.")
    return Amplifier(args.lsl, Options(**reading), args.timeout)


def _run(session: Session, args: Namespace) -> None:
    print(f"The page is at {session.url}\nIf you close it, open it again to go on.", flush=True)
    if not args.no_browser:
        webbrowser.open(session.url)
    try:
        session.run()
    finally:
        if session.control:
            print(f"Hit {session.hits} of {session.done} targets.")
        if session.recorder and session.recorder.n_trials:
            path = str(session.recorder.path)
            model = "--model tangent-space --window 1,3"
            print(f"Saved {session.recorder.n_trials} trials in {path}. To train on them:")
            print(f"  mieeg train {shlex.quote(path)} {model} --out me.mieeg")
        elif session.recorder:
            print("No trial was finished, so nothing was saved.")
