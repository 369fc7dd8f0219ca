"""Everything that the README promises to keep, as JSON. Run it under a release to record that release's."""

import argparse
import ast
import importlib
import inspect
import json
import re
import tempfile
from pathlib import Path

import stssm
from stssm.cli import _COMMANDS

PACKAGES = ("stssm", "stssm.laplace", "stssm.multi_area", "stssm.simulation")
OTHERS = ("stssm.space.finite_elements", "stssm.space.diffusion")


def find(name):
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def arguments(function):
    """name -> position and default; a default that is no plain value is only noted to exist."""
    found = {}
    for place, (name, each) in enumerate(inspect.signature(function).parameters.items()):
        plain = isinstance(each.default, str | int | float | tuple | None)
        default = "required" if each.default is each.empty else repr(each.default) if plain else "optional"
        found[name] = {"default": "any" if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL) else default}
        if each.kind not in (each.KEYWORD_ONLY, each.VAR_KEYWORD):
            found[name]["position"] = place
    return found


def members(kind):
    """The public methods with their arguments, and the properties and attributes, of one of our classes."""
    found = {}
    for base in (base for base in reversed(kind.__mro__) if base.__module__.startswith("stssm")):
        for node in ast.walk(ast.parse(inspect.getsource(base))):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                found[node.attr] = None
        for name in (*vars(base), *getattr(base, "__annotations__", ())):
            member = getattr(kind, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = arguments(member) if is_method else None
    return {name: member for name, member in sorted(found.items()) if not name.startswith("_")}


def names():
    listed = [f"{each}.{name}" for each in PACKAGES for name in importlib.import_module(each).__all__]
    found = {}
    for name in (*listed, *OTHERS):
        thing, found[name] = find(name), {}
        if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, BaseException)):
            found[name]["arguments"] = arguments(thing)
        if inspect.isclass(thing):
            found[name]["members"] = members(thing)
    return found


def flags():
    found = {}
    for command in _COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"stssm.cli._{command}").add_arguments(parser)
        found[command] = {
            (action.option_strings or [action.dest])[-1]: {
                "default": "required" if action.required else repr(action.default),
                "choices": dict.fromkeys(action.choices or ()),
            }
            for action in parser._actions
        }
    return found


def keys():
    """The model file's keys by kind and section, as the refusal of an unknown key lists them."""
    found = {}
    for kind, sections in {
        "spatiotemporal": ("survey", "catch", "mesh", "biology", "process", "fit"),
        "multi-area": [
            "biology",
            "catch",
            "survey",
            "tags",
            "movement",
            "recruitment",
            "penalties",
            "reference_points",
        ],
    }.items():
        for section in ("", *sections):
            found[f"{kind} [{section}]"] = dict.fromkeys(_valid_keys(kind, section))
    return found


def _valid_keys(kind, section):
    small = Path(__file__).parent / "cases" / "small"
    text = (small / "model.toml").read_text(encoding="utf-8") if kind == "spatiotemporal" else ""
    text = re.sub(r'"(\w+\.csv)"', lambda file: json.dumps(str(small / file[1])), text)
    heading = f"[{section}]\n" if section else ""
    text = text.replace(heading, f"{heading}qqq = 1\n", 1) if heading in text else f"{heading}qqq = 1\n"
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "model.toml").write_text(f'model = "{kind}"\n{text}', encoding="utf-8")
        try:
            stssm.read_model(folder)
        except stssm.InputError as error:
            return re.split(r", | and ", str(error).partition("The keys are ")[2].rstrip("."))
    raise AssertionError(f"[{section}] accepts any key")


if __name__ == "__main__":
    print(json.dumps({"names": names(), "flags": flags(), "keys": keys()}))
