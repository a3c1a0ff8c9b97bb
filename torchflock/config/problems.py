"""pydantic's validation errors, in a recipe's terms."""

from pydantic import ValidationError

KeyPath = tuple[str, ...]

_REWORDED = {
    "missing": "is missing",
    "model_type": "needs keys under it, not a single value or a list",
    "dict_type": "needs keys under it, not a single value or a list",
    "tuple_type": "needs a list, written like [16, 8]",
    "int_from_float": "needs a whole number",
    "finite_number": "needs a finite number",
    "bool_parsing": "needs true or false",
}


def first_problem(error: ValidationError) -> tuple[KeyPath, str]:
    """The key at fault, and what is wrong with it."""
    problem = error.errors()[0]
    path = tuple(str(part) for part in problem["loc"])
    kind, given = problem["type"], problem["input"]
    if kind == "at_key":
        return (*path, *problem["ctx"]["key"].split(".")), problem["ctx"]["message"]
    if kind == "value_error":
        return path, str(problem["ctx"]["error"])
    if given is None:
        return path, "has no value"
    message = _REWORDED.get(kind) or problem["msg"].replace("Input should", "must")
    message = message.replace("Tuple should", "the list must").replace(" after validation", "")
    return path, f"{message} (got {given})" if isinstance(given, str | int | float) else message
