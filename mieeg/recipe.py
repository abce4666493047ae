"""A recipe: all that one paper prescribes, as one frozen value."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from mieeg._helpers import shipped
from mieeg._helpers.checks import require_choice
from mieeg._helpers.values import Registered, fingerprint
from mieeg.preprocessing import Align, Step
from mieeg.training import Augmentation, CrossEntropy, Training, TwoStage

PROFILES = ("smoke", "quick", "pooled", "cpu", "paper")
# In seconds. A window this short was chosen for its length, so a skip moves it whole.
_SHORT_WINDOW = 2.0
# The decoder gives a network these from the data, so a recipe cannot set them.
SIGNAL_ARGUMENTS = (
    *("n_chans", "n_outputs", "n_times", "sfreq"),
    *("ch_names", "positions", "chs_info", "n_bands", "fused"),
)

Profiles = Mapping[str, Mapping[str, Any]]

# What the `pooled` profiles are made of. No network reads above 40 Hz, so 100 Hz saves time. What
# people have in common is faint, so small batches and heavy dropout give mostly noise.
STEADY = {"sfreq": 100.0, "batch_size": 64, "drop_prob": 0.25}
DECAY = {"optimiser": "adamw", "weight_decay": 1.0, "decay_vectors": False}
CROPS = {"window": (0.5, 3.5), "margin": 0.5, "crop": True}


def short_profiles(
    lr: float = 2e-3, epochs: int = 40, pooled: Mapping[str, Any] | None = None, **shared: Any
) -> Profiles:
    """Return the profiles that stand in for a paper's schedule on a CPU.

    Parameters
    ----------
    lr : float
        The peak learning rate.
    epochs : int
        The length of ``quick``. ``cpu`` trains until the validation loss has not improved for
        half as long, then anneals for half as long, and gives up at four times as long.
    pooled : mapping, optional
        How the ``pooled`` profile, for one fit to many people, differs from ``quick``.
    **shared
        Other fields that all of them replace.

    Returns
    -------
    dict
        For each profile, the fields that it replaces.
    """
    half = max(epochs // 2, 1)
    plateau = TwoStage(
        monitor="loss", min_gain=0.01, patience=half, second_epochs=half, finish="anneal"
    )
    common = {"lr": lr, "min_batches": 6, "repeats": 1, "stopping": None, **shared}
    quick = {**common, "epochs": epochs, "schedule": "cosine", "warmup": 0.2}
    cpu = {"epochs": 4 * epochs, "schedule": "constant", "warmup": 0.02, "stopping": plateau}
    profiles = {
        "smoke": {**quick, "epochs": 2, "max_batches": 1, "batch_size": 8},
        "quick": quick,
        "cpu": {**common, **cpu},
    }
    if pooled:
        profiles["pooled"] = {**quick, **pooled}
    return profiles


@dataclass(frozen=True)
class Pretraining(Registered):
    """Learn from other people first, when a fit is given some.

    Attributes
    ----------
    pretraining_epochs : int
        Passes through their trials, each seen once per batch.
    pretraining_batches : int
        The fewest batches in such an epoch.
    tuning_rate : float
        The learning rate on the user's own trials, as a share of the recipe's.
    mirror : bool
        Learn each trial's mirror image too, with left and right swapped in the electrodes and in
        the classes' names. It is skipped where the cap or the classes have no mirror image.
    replay : int
        If not zero, fine-tune a network on this many of the other people's trials beside the
        user's, so that it does not forget them. With nobody to replay, its weights are kept.
    replay_epochs : int
        Passes through that mixture.
    """

    pretraining_epochs: int = 8
    pretraining_batches: int = 60
    tuning_rate: float = 0.3
    mirror: bool = False
    replay: int = 0
    replay_epochs: int = 3

    def applied_to(self, recipe: "Recipe") -> "Recipe":
        """Return the recipe with which the other people are learned."""
        changes = {"epochs": self.pretraining_epochs, "min_batches": self.pretraining_batches}
        return _for_many(recipe, **changes).replace(pretraining=None)

    def replaying(self, recipe: "Recipe") -> "Recipe":
        """Return the recipe with which the user is learned among them."""
        return _for_many(recipe, epochs=self.replay_epochs, min_batches=1)


def _for_many(recipe: "Recipe", **length: int) -> "Recipe":
    """Many people's trials need no copies, and no validation."""
    if recipe.training.max_batches:  # the smoke profile stays short
        length = {}
    schedule = {"stopping": None, "schedule": "cosine", "warmup": 0.2, "batch_size": 32}
    if isinstance(recipe.augmentation, Augmentation):
        schedule["copies"] = 1
    return recipe.replace(**length, **schedule)


@dataclass(frozen=True)
class Recipe(Registered):
    """Window, preprocessing, model and training of one decoder.

    Attributes
    ----------
    name : str
        What results call it. Anything after a colon names a preset.
    network : callable, torch.nn.Module or None
        Builds a module that returns logits. It is given those of ``n_chans``, ``n_outputs``,
        ``n_times``, ``sfreq``, ``ch_names``, ``chs_info``, ``n_bands`` and ``fused`` that it
        accepts. A ready-made module is copied, and every fit starts from its present weights.
    network_args : mapping
        Further arguments of ``network``.
    classifier : scikit-learn classifier or None
        Instead of a network. It is given (trials, [bands,] channels, times) in microvolts.
    window : tuple of float
        What is decoded, in seconds from the start of imagery.
    margin : float
        Seconds on both sides of the window that filters and random crops use, if trials have them.
    sfreq : float
        Trials are resampled to this rate, in hertz.
    preprocessing : tuple of Step
    augmentation : Augmentation or callable
        Or any function that takes a batch ``(x, y)`` of windows and class numbers, and returns one.
    loss : CrossEntropy, RDrop, CentreLoss or callable
        Or any of torch's loss modules, or a function of ``(logits, y)``.
    training : Training
        The paper's schedule, which the ``paper`` profile runs.
    profiles : mapping
        For each other profile, the fields that it replaces. Without a ``pooled`` one, ``quick``
        stands in.
    members : tuple of Recipe
        Instead of a network: fit each of these, and average their probabilities.
    crops : int
        Average the probabilities of this many windows, evenly spread over the margin.
    pretraining : Pretraining or None
    calibration : float
        If not zero, hold out this share of the training trials to fit a temperature for the
        probabilities, then train again on all.
    revision : int
        Raised when a change of code changes the results, so that stored rows are not reused.
    full_say : int
        If not zero, this member learns from the user alone. Beside pre-trained members, its weight
        grows with the user's trials until, with this many, it equals all of theirs together.
    skip : float or None
        No step reads a sample from before this many seconds after the cue; see :meth:`skipping`.
    """

    name: str
    network: Callable[..., Any] | None = None
    network_args: Mapping[str, Any] = field(default_factory=dict)
    classifier: Any = None
    window: tuple[float, float] = (0.0, 4.0)
    margin: float = 0.0
    sfreq: float = 250.0
    preprocessing: tuple[Step, ...] = ()
    augmentation: Callable[..., Any] = field(default_factory=Augmentation)
    loss: Callable[..., Any] = field(default_factory=CrossEntropy)
    training: Training = field(default_factory=Training)
    profiles: Profiles = field(default_factory=short_profiles, repr=False)
    members: tuple["Recipe", ...] = ()
    crops: int = 1
    pretraining: Pretraining | None = None
    calibration: float = 0.0
    revision: int = 1
    full_say: int = 0
    skip: float | None = None

    def __post_init__(self) -> None:
        if (self.network is not None) + (self.classifier is not None) + bool(self.members) != 1:
            raise ValueError(f"Recipe {self.name!r} needs one of network, classifier and members.")
        for name, takes in (("loss", "(logits, y)"), ("augmentation", "(x, y)")):
            part = getattr(self, name)
            if not callable(part):
                raise ValueError(f"{name} must be a module or a function of {takes}, not {part!r}.")
            if isinstance(part, type):
                raise ValueError(f"{name} must be an object, not a class: {part.__name__}().")
        if self.crops < 1 or not 0 <= self.calibration <= 0.5:
            raise ValueError("crops must be at least 1, and calibration from 0 to 0.5.")
        if len(self.window) != 2 or not self.window[0] < self.window[1]:
            raise ValueError(f"window must be (start, end) in seconds, not {self.window}.")
        if self.skip is not None and self.window[0] < self.skip:
            raise ValueError(
                f"The window begins at {self.window[0]:g} s, before the skip of {self.skip:g} s. "
                "Decoder(..., skip=...) moves it for you."
            )

    def replace(self, **changes: Any) -> "Recipe":
        """Return a copy with some fields replaced, under every profile.

        A name may be a field of the recipe or of any of its parts, or an argument of the
        network: ``recipe.replace(window=(0.5, 2.5), lr=1e-3, erase=0, width=32)``.
        In a recipe of members, it is replaced in each member that has it.

        Parameters
        ----------
        **changes
            The new values. ``optimiser`` takes ``"adam"``, ``"adamw"`` or one of torch's classes.
        """
        if self.members:
            return self._replace_in_members(changes)
        own = {name: changes.pop(name) for name in _fields(self) if name in changes}
        recipe = dataclasses.replace(self, **own)
        if "stopping" in changes:  # first, since other changes may be its fields
            changes = {"stopping": changes["stopping"], **changes}
        for name, value in changes.items():
            recipe = recipe._with(name, value)
        taken = {*own, *changes, *_fields(own.get("training"))}
        # A profile cannot set the dropout of a network that has none, or a function's crops.
        if own.keys() & {"network", "augmentation"}:
            taken |= set(self._options()) - set(recipe._options())
        profiles = {}
        for profile, fields in recipe.profiles.items():
            profiles[profile] = {name: fields[name] for name in fields if name not in taken}
        return dataclasses.replace(recipe, profiles=profiles)

    def with_profile(self, profile: str, **changes: Any) -> "Recipe":
        """Return a copy in which one profile sets these fields too. The other profiles stay.

        Parameters
        ----------
        profile : {"smoke", "quick", "pooled", "cpu", "paper"}
        **changes
            As for :meth:`replace`.
        """
        require_choice("profile", profile, PROFILES)
        fields = {**self._profile(profile), **changes}
        return dataclasses.replace(self, profiles={**self.profiles, profile: fields})

    def validated(self) -> "Recipe":
        """Return a copy that draws a validation curve under every profile.

        A profile that did not validate now holds out the last fifth of each person's training
        trials, scores them after each epoch, and keeps the weights with the lowest loss there.
        """
        watch = TwoStage(monitor="loss", patience=None, second_epochs=0)
        recipe = self
        for profile in PROFILES:
            if not self.for_profile(profile).validates():
                recipe = recipe.with_profile(profile, stopping=watch)
        return recipe

    def preset(self, name: str, **changes: Any) -> "Recipe":
        """Return the paper's settings for another dataset. Profiles still set their own fields.

        Parameters
        ----------
        name : str
            What follows the colon, as in ``"tsfcnet:2b"``.
        **changes
            As for :meth:`replace`.
        """
        changed = self.replace(name=f"{self.name}:{name}", **changes)
        return dataclasses.replace(changed, profiles=self.profiles)

    def for_profile(self, profile: str) -> "Recipe":
        """Return the recipe as one profile runs it.

        Parameters
        ----------
        profile : {"smoke", "quick", "pooled", "cpu", "paper"}
        """
        require_choice("profile", profile, PROFILES)
        members = tuple(member.for_profile(profile) for member in self.members)
        changes = self._profile(profile) if self.network is not None else {}
        return dataclasses.replace(self.replace(**changes), members=members, profiles={})

    def skipping(self, seconds: float) -> "Recipe":
        """Return this recipe as it runs when the start of each trial must not be read.

        A window that began earlier begins at ``seconds`` and ends where it did. One of 2 s or
        less moves instead, and keeps its length. Margins and random crops stop there too.

        Parameters
        ----------
        seconds : float
            After the cue.
        """
        if not isinstance(seconds, Real) or not 0 <= seconds < math.inf:
            raise ValueError(f"skip must be a number of seconds from 0, not {seconds!r}.")
        if self.members:
            members = tuple(member.skipping(seconds) for member in self.members)
            return dataclasses.replace(self, members=members)
        begin, end = self.window
        if begin < seconds:
            if end - begin <= _SHORT_WINDOW + 1e-9:
                end = seconds + (end - begin)
            begin = seconds
        if begin >= end:
            raise ValueError(
                f"A skip of {seconds:g} s leaves nothing of {self.name}'s window, which ends "
                f"{end:g} s after the cue. It is in seconds."
            )
        return dataclasses.replace(self, window=(begin, end), skip=float(seconds))

    def parts(self) -> tuple["Recipe", ...]:
        """Return the recipes that are fitted: the members, or else this one."""
        return tuple(part for member in self.members for part in member.parts()) or (self,)

    def pretrains(self) -> bool:
        """Whether any part would learn from other people's trials."""
        return any(part.pretraining is not None for part in self.parts())

    def validates(self) -> bool:
        """Whether a fit holds out some of its trials, to stop or to calibrate."""
        return bool(self.calibration) or any(part.training.stopping for part in self.parts())

    def aligned(self) -> "Recipe":
        """Return this recipe with each person's trials whitened first."""
        if self.members:
            return self.replace(members=tuple(member.aligned() for member in self.members))
        return self.replace(preprocessing=(Align(), *self.preprocessing))

    def trained_like(self, other: "Recipe") -> "Recipe":
        """Return this model with another recipe's window, augmentation and schedules.

        Parameters
        ----------
        other : Recipe
            Such as the model that this one is compared with.
        """
        schedule = [*_fields(other.training), *_fields(other.augmentation)]
        schedule += ["window", "margin", "sfreq"]
        profiles = {
            profile: {name: value for name, value in fields.items() if name in schedule}
            for profile, fields in other.profiles.items()
        }
        taken = ("window", "margin", "augmentation", "training")
        changes = {name: getattr(other, name) for name in taken}
        return dataclasses.replace(self, **changes, profiles=profiles)

    def network_accepts(self) -> list[str]:
        """Return the names of the network's arguments."""
        if self.network is None or _is_built(self.network):
            return []
        return list(_defaults(self.network))

    def fingerprint(self) -> str:
        """Return a code that changes with anything that shapes one fit's result."""
        defaults = {}
        if self.network_accepts():
            defaults = {name: fingerprint(value) for name, value in _defaults(self.network).items()}
        args = {k: v for k, v in self.network_args.items() if defaults.get(k) != fingerprint(v)}
        training = dataclasses.replace(self.training, repeats=1)
        name, members = self.name.partition(":")[0], [each.fingerprint() for each in self.members]
        bare = {"name": name, "network_args": args, "training": training, "members": members}
        settings = dataclasses.replace(self, **bare, profiles={})  # type: ignore[arg-type]
        return fingerprint(settings, *shipped.edits(self.network))

    def _profile(self, profile: str) -> Mapping[str, Any]:
        if profile == "pooled" and profile not in self.profiles:
            profile = "quick"
        return self.profiles.get(profile, {})

    def _replace_in_members(self, changes: dict[str, Any]) -> "Recipe":
        shared = ("name", "members", "calibration", "revision")
        recipe = dataclasses.replace(self, **{k: changes.pop(k) for k in shared if k in changes})
        for name, value in changes.items():
            has = [name in member._options() for member in recipe.members]
            if not any(has):
                require_choice(
                    "field", name, sorted({o for m in self.parts() for o in m._options()})
                )
            pairs = zip(recipe.members, has, strict=True)
            members = tuple(m.replace(**{name: value}) if wanted else m for m, wanted in pairs)
            recipe = dataclasses.replace(recipe, members=members)
        return recipe

    def _options(self) -> list[str]:
        arguments = [name for name in self.network_accepts() if name not in SIGNAL_ARGUMENTS]
        return sorted({*arguments, *_all_fields(self)})

    def _with(self, name: str, value: Any) -> "Recipe":
        require_choice(f"{self.name} field", name, self._options())
        if name in self.network_accepts():
            return dataclasses.replace(self, network_args={**self.network_args, name: value})
        return _replace_inside(self, name, value)


def _defaults(network: Any) -> dict[str, Any]:
    """Each argument's default. A class that takes ``*args, **kwargs`` has its parent's too."""
    parameters = inspect.signature(network).parameters.values()
    named = {
        p.name: p.default for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }
    if inspect.isclass(network) and len(parameters) == len(named) + 2:
        return named | {k: v for k, v in _defaults(network.__mro__[1]).items() if k not in named}
    return named


def _is_built(network: object) -> bool:
    return hasattr(network, "state_dict") and not isinstance(network, type)


def _fields(value: Any) -> list[str]:
    is_value = dataclasses.is_dataclass(value) and not isinstance(value, type)
    return [each.name for each in dataclasses.fields(value)] if is_value else []


def _all_fields(value: Any) -> list[str]:
    parts = value if isinstance(value, tuple) else [getattr(value, n) for n in _fields(value)]
    return [*_fields(value), *(name for part in parts for name in _all_fields(part))]


def _replace_inside(value: Any, name: str, new: Any) -> Any:
    """Return ``value`` with its first field called ``name`` replaced, or None if it has none."""
    if name in _fields(value):
        return dataclasses.replace(value, **{name: new})
    if isinstance(value, tuple):
        for index, part in enumerate(value):
            if (changed := _replace_inside(part, name, new)) is not None:
                return (*value[:index], changed, *value[index + 1 :])
    for own in _fields(value):
        if (changed := _replace_inside(getattr(value, own), name, new)) is not None:
            return dataclasses.replace(value, **{own: changed})
    return None
