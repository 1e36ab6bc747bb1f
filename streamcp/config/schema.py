"""What a model accepts at a path of keys and list positions."""

from collections.abc import Iterator
from inspect import isclass
from types import UnionType
from typing import Annotated, Any, TypeGuard, Union, get_args, get_origin

from pydantic import BaseModel

KeyPath = tuple[str | int, ...]


def alternatives(annotation: Any) -> list[Any]:
    """The members of a union, or the one type, without constraints."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return alternatives(arguments[0])
    if origin in (Union, UnionType):
        return [option for argument in arguments for option in alternatives(argument)]
    return [annotation]


def is_model(option: Any) -> TypeGuard[type[BaseModel]]:
    return isclass(option) and get_origin(option) is None and issubclass(option, BaseModel)


def is_list(option: Any) -> bool:
    return get_origin(option) in (tuple, list, set, frozenset)


def is_container(option: Any) -> bool:
    return is_model(option) or is_list(option) or get_origin(option) is dict


def types_at(model: type[BaseModel], path: KeyPath) -> list[Any]:
    """Every type allowed at `path`; none if there is no such place."""
    options: list[Any] = [model]
    for key in path:
        options = [inner for option in options for inner in _inside(option, key)]
    return options


def fixed_paths(model: type[BaseModel]) -> Iterator[tuple[str, ...]]:
    """The path of every key that is not inside a list or a free-form mapping."""
    for key, field in model.model_fields.items():
        yield (key,)
        for option in filter(is_model, alternatives(field.annotation)):
            yield from ((key, *rest) for rest in fixed_paths(option))


def spell(path: KeyPath) -> str:
    parts = (f"[{key}]" if isinstance(key, int) else f".{key}" for key in path)
    return "".join(parts).removeprefix(".")


def _inside(option: Any, key: str | int) -> list[Any]:
    if option is Any:
        return [Any]
    if is_model(option) and key in option.model_fields:
        return alternatives(option.model_fields[str(key)].annotation)
    if get_origin(option) is dict:
        return alternatives(get_args(option)[1])
    if is_list(option) and isinstance(key, int):
        return alternatives(get_args(option)[0])
    return []
