"""What was meant by a key that does not exist."""

from superadmm_mpc.config.parsing.literals import is_number
from superadmm_mpc.config.schema.keys import all_keys, keys_at
from superadmm_mpc.config.source import Key, Report, join_key, split_key
from superadmm_mpc.config.wording import listed, nearest

# Names that other tools use.
_SYNONYMS = {
    **dict.fromkeys(("ts", "sample_time", "sampling_time", "period"), "dt"),
    **dict.fromkeys(("n", "np", "prediction_horizon"), "horizon"),
    **dict.fromkeys(("nc", "m"), "control_horizon"),
    **dict.fromkeys(("p", "qf", "qn"), "terminal"),
    **dict.fromkeys(("lower", "lb"), "min"),
    **dict.fromkeys(("upper", "ub"), "max"),
    **dict.fromkeys(("dead_time", "deadtime"), "delay"),
    **dict.fromkeys(("t", "at"), "time"),
    "plant": "model",
    "initial_state": "x0",
    "disturbance_model": "offset_free",
    "tf": "transfer_function",
    "weights": "cost",
    "numerator": "num",
    "denominator": "den",
}
# Guesses that hold in one section only, and the key within that section.
_GUESSES = {
    "estimator.Q": "process_noise",
    "estimator.R": "measurement_noise",
    "simulation.process_noise": "noise.process",
    "simulation.measurement_noise": "noise.measurement",
    "simulation.steps": "duration",
    "simulation.events.d": "disturbance",
    "constraints.polytopes.A": "x",
    "constraints.polytopes.b": "max",
    **{
        f"constraints.{signal}{gap}{side}": f"{signal}.{side}"
        for signal in ("u", "du", "x", "y")
        for gap in ("", "_")
        for side in ("min", "max")
    },
}


def meant_key(section: Key, name: str) -> str | None:
    """The dotted key within the section that the name is a guess at, or a misspelling of."""
    names = [part for part in section if isinstance(part, str)]
    known, synonym = keys_at(section), _SYNONYMS.get(name.lower())
    if guess := _GUESSES.get(".".join([*names, name])):
        return guess
    if synonym in known:
        return synonym
    close = nearest(name, known)
    if close is not None and close.lower() == name.lower():
        return close
    # The right name, one level too high, is likelier than a slip of the finger.
    below = (f"{key}.{name}" for key in known if name in keys_at((*section, key)))
    return next(below, close)


def explain_unknown(key: Key, value: object, report: Report) -> str:
    """The message. The keys that may have been meant are not checked any further."""
    section, name = key[:-1], str(key[-1])
    start = "is not a known key"
    if ":" in name:
        report.doubt(section)
        return f"{start}: put a space after the colon"
    if value is None and is_number(name):
        report.doubt(section)
        return f"{start}: a comma ends a value here, so write a decimal point"
    if name == "soft" and section[-1:] in (("u",), ("du",)):
        return f"{start}: bounds on u and du are always hard"
    if meant := meant_key(section, name):
        whole = (*section, *split_key(meant))
        report.doubt(whole)
        return f"{start} (did you mean {join_key(whole) if '.' in meant else meant}?)"
    expected = f"Expected {listed(keys_at(section))}"
    if home := _home(section, name):
        report.doubt(home)
        return f"{start} (did you mean {join_key(home)}?). {expected}"
    report.doubt(section or key)
    own = "" if section else ". A key of your own, to hold anchors, starts with x-"
    return f"{start}. {expected}{own}"


def _home(section: Key, name: str) -> Key | None:
    """Where the name is a key, if wrong indentation or the wrong top-level section explains it."""
    here = tuple(part for part in section if isinstance(part, str))
    homes = [
        home
        for home in all_keys()
        if home[-1] == name
        and (
            home[: len(here)] == here
            or home[:-1] == here[: len(home) - 1]
            or (len(here), len(home)) == (1, 2)
        )
    ]
    return min(homes, key=lambda home: (home[: len(here)] != here, len(home)), default=None)
