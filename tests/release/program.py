"""The public names, as the program itself gives them, in the form of the tables of surface.toml."""

import re
from collections import defaultdict

from typer.main import get_command

from service.backtest.names import StrategyName
from service.cli.main import app
from service.cli.token import RoleChoice
from service.files.hints import DateOrder, DecimalMark, Timestamps


def _commands(command=None, name=""):
    command = command or get_command(app)
    if name == "" or not hasattr(command, "commands"):
        yield name, command
    for part, member in getattr(command, "commands", {}).items():
        yield from _commands(member, f"{name} {part}".strip())


def _is_option(parameter):
    return parameter.param_type_name == "option"


def commands():
    """By the command and its arguments, its options."""
    found = {}
    for name, command in _commands():
        arguments = [each.metavar for each in command.params if not _is_option(each)]
        options = [each for each in command.params if _is_option(each)]
        found[" ".join([name or "gridhelm", *arguments])] = {f for o in options for f in (*o.opts, *o.secondary_opts)}
    return found


def variables():
    """By the environment variable, the option that it stands for."""
    return {each.envvar: set(each.opts) for _, command in _commands() for each in command.params if each.envvar}


def option_choices():
    kinds = {"--strategy": StrategyName, "--role": RoleChoice}
    kinds |= {"--dates": DateOrder, "--decimal": DecimalMark, "--timestamps": Timestamps}
    return {option: set(map(str, kind)) for option, kind in kinds.items()}


def operations(openapi):
    return {f"{verb.upper()} {path}": one for path, item in openapi["paths"].items() for verb, one in item.items()}


def routes(openapi):
    """By the route, its query's parameters."""
    return {
        route: {each["name"] for each in operation.get("parameters", []) if each["in"] == "query"}
        for route, operation in operations(openapi).items()
    }


def bodies(openapi):
    """The keys of what each route takes and gives."""
    found = {}
    for route, operation in operations(openapi).items():
        success = next(reply for code, reply in operation["responses"].items() if code.startswith("2"))
        for name, body in ((f"to {route}", operation.get("requestBody", {})), (route, success)):
            if schema := body.get("content", {}).get("application/json", {}).get("schema"):
                found |= keys(schema, openapi, name)
    return found


def _walk(schema, root, place):
    """Every part of a JSON schema, with its place. `*` stands for a key that is the user's choice."""
    while "$ref" in schema:
        target = root
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        schema = target
    yield place, schema
    for part in (*schema.get("anyOf", []), *schema.get("prefixItems", []), *filter(None, [schema.get("items")])):
        yield from _walk(part, root, place)
    for key, part in schema.get("properties", {}).items():
        yield from _walk(part, root, (*place, key))
    if isinstance(part := schema.get("additionalProperties"), dict):
        yield from _walk(part, root, (*place, "*"))


def keys(schema, root, name):
    """By the table or object, its keys."""
    return {
        f"{name} {'.'.join(place)}".strip(): set(part["properties"])
        for place, part in _walk(schema, root, ())
        if "properties" in part
    }


def key_choices(schema, name):
    found = defaultdict(set)
    for place, part in _walk(schema, schema, ()):
        if "enum" in part:
            found[f"{name} {'.'.join(place)}"] |= set(map(str, part["enum"]))
    return found


def metrics(text):
    """By the name without its prefix, its labels. A histogram counts as one."""
    found = {name: set() for name in re.findall(r"^# TYPE gridhelm_(\w+)", text, re.M)}
    for name, labels in re.findall(r"^(\w+)\{(.*)\}", text, re.M):
        name = name.removeprefix("gridhelm_")
        found[name if name in found else name.rpartition("_")[0]] |= set(re.findall(r'(\w+)="[^"]*"', labels))
    return found
