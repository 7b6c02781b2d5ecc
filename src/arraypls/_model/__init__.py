"""A fitted model: its state, its methods and its file. It knows nothing of how it was fitted."""

from . import pytrees
from .model import Model, model_in, parts_of, rows_for
from .prediction import ModelParts
from .state import Header, State

__all__ = ["Header", "Model", "ModelParts", "State", "model_in", "parts_of", "pytrees", "rows_for"]
