"""Describe the public interface as plain data, which a release stores for later ones to match."""

import inspect

import spectrode_fast as sf
from spectrode_fast._cli.arguments import parse


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, repr(each.default)] for each in found]


def describe():
    signatures, members, fields = {}, {}, {}
    for name in [*sf.__all__, "NonlinearShrinkage"]:
        value = getattr(sf, name)
        if not inspect.isclass(value):
            signatures[name] = parameters(value)
        elif issubclass(value, tuple):
            fields[name] = list(value._fields)
        else:
            members[name] = sorted(key for key in vars(value) if not key.startswith("_"))
            for key in [*members[name], "__init__"]:
                method = getattr(value, key)
                if inspect.isfunction(method) or inspect.ismethod(method):
                    signatures[f"{name}.{key}"] = parameters(method)
    defaults = {line: vars(parse(line.split())) for line in ("esd --gamma 1", "fit data.csv")}
    return {"signatures": signatures, "members": members, "fields": fields, "defaults": defaults}
