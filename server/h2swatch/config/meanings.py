"""What each setting means: the text under its key in the source, which costs nothing until it is read."""

import ast
import inspect
from functools import cache
from itertools import pairwise
from types import ModuleType


@cache
def _in_module(module: ModuleType) -> dict[tuple[str, str], str]:
    found = {}
    for section in ast.parse(inspect.getsource(module)).body:
        for pair in pairwise(section.body) if isinstance(section, ast.ClassDef) else ():
            match section, pair:
                case ast.ClassDef(name), (ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text)))):
                    found[name, key] = " ".join(text.split())
    return found


def declaring_class(section: type, key: str) -> type:
    return next(one for one in section.__mro__ if key in inspect.get_annotations(one))


def meaning(section: type, key: str) -> str:
    """Empty if the key has none."""
    owner = declaring_class(section, key)
    module = inspect.getmodule(owner)
    return _in_module(module).get((owner.__name__, key), "") if module else ""
