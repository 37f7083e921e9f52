"""Describe the public interface as plain data, which a release stores for later ones to match."""

import inspect

import spectrode_fast as sf
from spectrode_fast._cli.arguments import parse
from spectrode_fast.skfolio import RobustCovariance

PUBLIC = sorted(sf._HOMES)


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, repr(each.default)] for each in found]


def own_members(kind):
    """List the public members that this package defines, in a class or in its bases."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("spectrode_fast")]
    return sorted({key for base in bases for key in vars(base) if not key.startswith("_")})


def describe():
    signatures, members, fields = {}, {}, {}
    for name in PUBLIC:
        value = getattr(sf, name)
        if not inspect.isclass(value):
            signatures[name] = parameters(value)
        elif issubclass(value, tuple):
            fields[name] = list(value._fields)
        else:
            members[name] = own_members(value)
            for key in [*members[name], "__init__"]:
                method = getattr(value, key)
                if inspect.isfunction(method) or inspect.ismethod(method):
                    signatures[f"{name}.{key}"] = parameters(method)
    for key in "__init__", "fit":
        signatures[f"skfolio.RobustCovariance.{key}"] = parameters(getattr(RobustCovariance, key))
    lines = "esd --gamma 1", "fit data.csv", "components data.csv"
    defaults = {line: vars(parse(line.split())) for line in lines}
    return {"signatures": signatures, "members": members, "fields": fields, "defaults": defaults}
