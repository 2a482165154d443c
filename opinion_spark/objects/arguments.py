"""The types of the APIs' arguments, and their keywords, and the errors for a call that does not fit them."""

import inspect
import os
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import fields
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Union, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from opinion_spark import errors, settings
from opinion_spark.errors import InputError, suggestion
from opinion_spark.pipeline import scenarios
from opinion_spark.sources.request import ABOUT_NODES

if TYPE_CHECKING:
    import networkx as nx
    from scipy.sparse import sparray, spmatrix

Path: TypeAlias = str | os.PathLike[str]
Network: TypeAlias = Union[
    "nx.Graph", "sparray", "spmatrix", NDArray[Any], pd.DataFrame, pa.Table, Path, Sequence[Path]
]
# A value for each node. Text is the name of a node attribute, or a path.
Values: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame | NDArray[Any] | list[Any] | Path
# Some of the nodes: a list of them, or True and False for each in any form of `Values`.
Nodes: TypeAlias = Iterable[Any] | Hashable
# For each setting the values to try, or texts such as "stubbornness=0.1,10".
Variations: TypeAlias = Mapping[str, Any] | str | Sequence[str]

_Function = TypeVar("_Function", bound=Callable[..., Any])


class ArgumentError(InputError, TypeError):
    """An argument that the function does not have, or one of a type that it cannot use."""


def unusable(argument: str, value: object, wanted: str) -> ArgumentError:
    """Names the value's type and never its content, which may be megabytes."""
    kind = type(value)
    package = kind.__module__.partition(".")[0]
    name = kind.__name__ if package == "builtins" else f"{package} {kind.__name__}"
    shape = f" of shape {value.shape}" if isinstance(value, np.ndarray) else ""
    return ArgumentError(f"{argument} is {'an' if name[0] in 'aeiou' else 'a'} {name}{shape}. Give {wanted}.")


def quoted(value: object) -> str:
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else f"{text[:60]}…"


def examples(values: list[Any]) -> str:
    return errors.examples([quoted(value) for value in values[: errors.SHOWN_EXAMPLES]], len(values))


def setting_names(*stages: str, without: Collection[str] = ()) -> list[str]:
    """Those of these sections of `settings.SECTIONS`, and `seed`."""
    names = [field.name for stage in stages for field in fields(settings.SECTIONS[stage])]
    return [name for name in dict.fromkeys([*names, "seed"]) if name not in ("opinions", *without)]


def with_settings(names: Sequence[str], defaults: Mapping[str, Any] | None = None) -> Callable[[_Function], _Function]:
    """Spell out a function's `**settings` as these keywords, in its signature and its docstring.

    Any other keyword is answered with the nearest one, or with where it belongs.
    """

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        own = {name: each for name, each in signature.parameters.items() if each.kind != each.VAR_KEYWORD}
        added = {name: _keyword(name, defaults or {}) for name in names if name not in own}
        known = own | added

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for name in [name for name in keywords if name not in known]:
                cure = " Leave it out." if name in settings.FIELDS else suggestion(name, known)
                if name == "targets":
                    cure = " Give them to evaluate() for their lift, or as won= to fix them."
                raise ArgumentError(f"{function.__module__}.{function.__name__}() has no use for {name!r}.{cure}")
            if "targets" in own and own["targets"].default is not None and keywords.get("targets", ()) is None:
                raise InputError("targets is None. Give the nodes to evaluate, or call select() to have them chosen.")
            return function(*arguments, **{**(defaults or {}), **keywords})

        described = (f"    {name}: {settings.FIELDS[name].metadata['help']}" for name in added)
        checked.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Settings:", *described])
        checked.__signature__ = signature.replace(parameters=list(known.values()))  # type: ignore[attr-defined]
        return cast(_Function, checked)

    return decorate


def _keyword(name: str, defaults: Mapping[str, Any]) -> inspect.Parameter:
    kind = settings.HINTS[name]
    if name in ABOUT_NODES:
        kind = Union[kind, Nodes if name in settings.NAME_LISTS else Values]  # noqa: UP007
    default = defaults.get(name, settings.default(name))
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)


def plain_settings(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Check the arguments that are numbers, text or lists of text, as the command line checks its flags."""
    given = settings.typed({name: _plain(name, value) for name, value in arguments.items()})
    settings.check(given)
    return {name: value for name, value in given.items() if value != settings.FIELDS[name].default}


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, Mapping) and name in (
        "columns",
        "opinion_columns",
        "people_columns",
        "opinion_labels",
        "relation",
    ):
        return [f"{key}={'none' if part is None else part}" for key, part in value.items()]
    if isinstance(value, Iterable) and not isinstance(value, str):
        if settings.TEXTS not in settings.kinds(name) or isinstance(value, Mapping | pd.DataFrame):
            raise unusable(name, value, "a list" if settings.TEXTS in settings.kinds(name) else "a single value")
        return [each.item() if isinstance(each, np.generic) else each for each in value]
    return value.item() if isinstance(value, np.generic) else value


def variations(vary: Variations | None) -> list[tuple[str, Any]]:
    """Each scenario's setting and value."""
    if isinstance(vary, Mapping):
        several = list, tuple, range, np.ndarray
        return [(name, one) for name, each in vary.items() for one in (each if isinstance(each, several) else [each])]
    texts = [vary] if isinstance(vary, str) else vary or ()
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise unusable("vary", vary, 'a dict such as {"stubbornness": [0.1, 10]}')
    return [(each.setting, each.value) for text in texts for each in scenarios.parse(text)]


def plain_scenario(setting: str, value: Any) -> scenarios.Scenario:
    if setting == "weight" and value is None:
        return scenarios.NO_WEIGHTS
    return scenarios.of(setting, _plain(setting, value) if setting in settings.FIELDS else value)
