"""From a results table to a paper's results section: its table, its costs and its methods."""

import copy
import dataclasses
import html
import inspect
import json
import re
import timeit
from typing import Any

import mne
import pandas as pd
import torch
from pandas.io.formats.style import Styler
from torch.utils.flop_counter import FlopCounterMode

from mieeg import explain
from mieeg._helpers.checks import in_prose, listing
from mieeg._helpers.values import NotSaved
from mieeg.data.public import PUBLIC
from mieeg.evaluation import statistics
from mieeg.evaluation.fits import one_thread
from mieeg.evaluation.intervals import shares_fits
from mieeg.evaluation.plan import Models, as_entries
from mieeg.evaluation.table import recipe_of
from mieeg.evaluation.verdicts import paired_gain
from mieeg.models import MODELS, get_recipe
from mieeg.recipe import Recipe

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"},
    **{"[": "{[}", "*": "{*}", "\n": " "},  # after a row's end, these would be its options
}


class _Table(Styler):
    """A Styler whose text stays text, and whose best scores are bold, in HTML and in LaTeX."""

    def to_latex(self, *args: Any, **kwargs: Any) -> Any:
        plain = self._escaped(lambda text: str(text).translate(str.maketrans(_LATEX)))
        defaults = {"convert_css": True, "column_format": "l" + "r" * self.data.shape[1]}
        try:
            return Styler.to_latex(plain, *args, **defaults | kwargs)
        finally:
            self._escaped(lambda text: html.escape(str(text)))

    def _escaped(self, escape: Any) -> Any:
        return self.format(escape).format_index(escape, axis=0).format_index(escape, axis=1)


def results_table(table: pd.DataFrame, reference: str | None = None) -> Styler:
    """Return people by methods, with the mean ± SD, kappa and each row's best in bold.

    Parameters
    ----------
    table : DataFrame
        A results table, which may include :func:`recorded` rows.
    reference : str, optional
        The method against which the others are tested, person by person, with Holm's correction:
        ``*`` is p < 0.05, ``**`` p < 0.01 and ``***`` p < 0.001. The test is Wilcoxon's. If people
        shared their fits it is :func:`~mieeg.evaluation.verdicts.paired_gain`'s instead, which
        counts the seeds' luck, and so needs two seeds in common.

    Returns
    -------
    pandas Styler
        Accuracies in per cent. A notebook shows it, and ``.to_latex()`` needs no package.
    """
    accuracy = 100 * statistics.per_subject(table)
    statistics.warn_if_unlike(table)
    kappa = statistics.per_subject(table, "kappa").mean()
    marks = pd.Series("", accuracy.columns)
    if reference is not None:
        p_values = _corrected_p(table, accuracy, reference)
        marks.update(p_values.map(lambda p: "*" * sum(p < level for level in (0.05, 0.01, 0.001))))
    cells = accuracy.map(_decimals, digits=1)
    spread = accuracy.std().map(_decimals, digits=1)
    means = accuracy.mean().map(_decimals, digits=1) + " ± " + spread + marks
    cells = pd.concat([cells, pd.DataFrame([means, kappa.map(_decimals, digits=3)])])
    cells.index = [*map(str, accuracy.index), "Mean ± SD", "Kappa"]
    ranked = pd.concat(
        [accuracy.round(1), pd.DataFrame([accuracy.mean().round(1), kappa.round(3)])]
    )
    is_best = ranked.eq(ranked.max(axis=1).to_numpy(), axis=0).to_numpy()
    styled = _Table(cells.rename_axis(columns=None), uuid="results")
    styled.apply(lambda _: is_best.astype(object) * "font-weight: bold", axis=None)
    return styled._escaped(lambda text: html.escape(str(text)))


def _decimals(value: float, digits: int) -> str:
    return "--" if pd.isna(value) else f"{value:z.{digits}f}"


def _corrected_p(table: pd.DataFrame, accuracy: pd.DataFrame, reference: str) -> pd.Series:
    tested = statistics.compare(accuracy, reference)
    rows = dict(iter(table.groupby(statistics.method_names(table))))
    for name in tested.index:
        pair = [rows[name], rows[reference]]
        if any(map(shares_fits, pair)):
            places = ["subject", "fold"]
            if all(each["epochs"].gt(0).all() or each["seed"].nunique() > 1 for each in pair):
                places.append("seed")  # else one of them draws no random numbers
            common = pair[0][places].merge(pair[1][places]).drop_duplicates()
            tested.loc[name, "p"] = paired_gain(*(each.merge(common) for each in pair)).p_value()
    return pd.Series(statistics.holm(tested["p"]), tested.index)


def costs(models: Models, epochs: mne.BaseEpochs, **settings: Any) -> pd.DataFrame:
    """Fit each decoder once, on one thread, and return what it costs on this machine.

    Parameters
    ----------
    models : str, Recipe or Decoder, or a list or dict of them
    epochs : mne.Epochs
        The training trials, in volts.
    **settings
        Parameters for every :class:`mieeg.Decoder`, such as ``profile`` and ``device``.

    Returns
    -------
    DataFrame
        For each: its networks' ``parameters``, their ``multiply_adds`` for one trial,
        ``fit_seconds``, and ``prediction_ms`` for one trial, with its preprocessing.
    """
    rows = {}
    trial = epochs[:1]
    for label, decoder in as_entries(models, **settings):
        with one_thread():
            seconds = timeit.timeit(lambda: decoder.fit(epochs), number=1)  # noqa: B023
            latency = min(timeit.repeat(lambda: decoder.predict(trial), number=1))  # noqa: B023
        parameters = multiply_adds = 0
        for part in (part for part in decoder.pipelines_ if part.network is not None):
            alone = copy.copy(decoder)
            alone.pipelines_ = [part]
            network = explain.plain_network(alone)
            with FlopCounterMode(display=False) as counter, torch.no_grad():
                network(*explain.network_inputs(alone, trial))
            parameters += explain.count_parameters(network)
            multiply_adds += part.recipe.crops * counter.get_total_flops() // 2
        rows[label or decoder.recipe_.name] = [parameters, multiply_adds, seconds, 1e3 * latency]
    columns = ["parameters", "multiply_adds", "fit_seconds", "prediction_ms"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def methods(table: pd.DataFrame) -> str:
    """Return a paragraph on the data, splits, recipes, seeds and versions that really ran.

    Parameters
    ----------
    table : DataFrame
        A results table.

    Returns
    -------
    str
        Plain text, which ends with what to cite.
    """
    table = table.reset_index(drop=True)
    names = statistics.method_names(table)
    sentences = []
    for _, rows in table.groupby(["dataset", "protocol", "setting"], sort=False):
        sentences.append(_experiment(rows, in_prose(names[rows.index].unique())))
    for (name, fingerprint), rows in table.groupby([names, "recipe"], sort=False):
        sentences.append(_method(str(name), rows, fingerprint))
    sentences.append(
        f"The fits ran on {in_prose(table['device'].unique())}, with mieeg "
        f"{in_prose(table['mieeg_version'].unique())} and torch "
        f"{in_prose(table['torch_version'].unique())}."
    )
    sentences.append(f"Please cite: {'; '.join(_citations(table))}.")
    return " ".join(sentences)


def _experiment(rows: pd.DataFrame, who: str) -> str:
    first = rows.iloc[0]
    kind = "simulated" if first["dataset"] == "simulated" else "recorded"
    channels = in_prose(sorted(rows["n_chans"].unique()))
    text = (
        f"We evaluated {who} on {first['dataset']} ({kind} EEG; subjects: "
        f"{rows['subject'].nunique()}; channels: {channels}; classes: "
        f"{listing(json.loads(first['classes']))}), under the {first['protocol']} protocol "
        f"(folds: {rows['fold'].nunique()}; training trials in a fit: {_span(rows['n_train'])}; "
        f"test trials for a subject in a fold: {_span(rows['n_test'])})."
    )
    for pattern, sentence in {
        r"\bpool\b": " One decoder was fitted to all the subjects' training trials.",
        r"subject_folds=(\d+)": r" The subjects were tested in \1 blocks.",
        r"max_train=(\d+)": r" Each subject gave at most \1 training trials.",
        r"high-pass (\S+)": r" Each run was high-passed at \1 Hz before its trials were cut.",
        r"skip (\S+)": r" No decoder read a sample from before \1 s after the cue.",
        "adapt": " Each test trial was aligned by itself and those before it, without labels.",
        "shuffled labels": " As a control, each subject's labels were shuffled.",
    }.items():
        if found := re.search(pattern, first["setting"]):
            text += found.expand(sentence)
    return text


def _method(name: str, rows: pd.DataFrame, fingerprint: str) -> str:
    seeds = sorted(rows["seed"].unique())
    text = f"For {name} (profile: {rows['profile'].iloc[0]}; seeds: {listing(seeds)})"
    if not rows["description"].max():
        return f"{text}, the rows are too old to describe their recipe."
    text += (
        f", {'; and, averaged with it, '.join(map(_recipe, recipe_of(rows, fingerprint).parts()))}."
    )
    fits = rows.drop_duplicates(["fold", "seed"]) if shares_fits(rows) else rows
    choices = fits["chosen"][fits["chosen"] != ""].value_counts()
    if len(choices):
        counts = listing(f"{choice} in {count}" for choice, count in choices.items())
        text += (
            " A search on inner folds of the training trials then replaced some of these settings: "
            f"it chose {counts.replace('overrides__', '')} of {len(fits)} fits."
        )
    return text


def _recipe(recipe: Recipe) -> str:
    steps = listing(map(_part, recipe.preprocessing)) or "none"
    text = (
        f"trials from {recipe.window[0]:g} to {recipe.window[1]:g} s were resampled to "
        f"{recipe.sfreq:g} Hz, preprocessed ({steps}) and classified by "
    )
    if recipe.network is None:
        return text + _part(recipe.classifier)
    training = recipe.training
    arguments = listing(f"{name}={value}" for name, value in recipe.network_args.items())
    stopping = "the last epoch was kept"
    if training.stopping:
        stopping = f"validation on training trials stopped it by {_part(training.stopping)}"
    return text + (
        f"{_part(recipe.network)}({arguments}), trained with {_part(training.optimiser)} on "
        f"{_part(recipe.loss)} for up to {training.epochs} epochs (batches of "
        f"{training.batch_size}; {training.schedule} rate of up to {training.lr:g}; weight decay "
        f"{training.weight_decay:g}; {_part(recipe.augmentation)}), and {stopping}"
    )


def _part(value: Any) -> str:
    """A part of a recipe, with the settings that are switched on."""
    if isinstance(value, NotSaved):
        return value.name
    if not dataclasses.is_dataclass(value):
        return getattr(value, "__name__", str(value))
    settings = listing(f"{name}={each}" for name, each in vars(value).items() if each)
    return type(value).__name__ + (f"({settings})" if settings else "")


def _span(counts: pd.Series) -> str:
    return str(counts.min()) if counts.nunique() == 1 else f"{counts.min()} to {counts.max()}"


def _citations(table: pd.DataFrame) -> list[str]:
    found = [PUBLIC[name].citation for name in table["dataset"].unique() if name in PUBLIC]
    for model in (name for name in table["model"].unique() if name in MODELS):
        for recipe in get_recipe(model).parts():  # a model's module begins by naming its paper
            about = inspect.getdoc(inspect.getmodule(recipe.network or recipe.classifier)) or ""
            if re.search(r"\b\d{4}\b", paper := about.partition("\n")[0]):
                found.append(paper.rstrip("."))
    return [*dict.fromkeys(found), "and " * bool(found) + "mieeg, as its CITATION.cff gives it"]
