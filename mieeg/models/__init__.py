"""Networks and their recipes: a module per paper, and the baselines."""

from mieeg._compat.names import forwarding
from mieeg.fast import set_fused
from mieeg.models.catalogue import MODELS, RECIPES, get_recipe
from mieeg.models.cscnn import CSCNN
from mieeg.models.ifnet import IFNet
from mieeg.models.mfanet import MFANet
from mieeg.models.stgf import STGF
from mieeg.models.tsfcnet import TSFCNet

__all__ = [
    "CSCNN",
    "MODELS",
    "RECIPES",
    "STGF",
    "IFNet",
    "MFANet",
    "TSFCNet",
    "get_recipe",
    "set_fused",
]
__getattr__ = forwarding(__name__)
