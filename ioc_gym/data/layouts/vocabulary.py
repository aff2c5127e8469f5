"""What people call their arrays and columns. Names are compared by their `key`."""

from __future__ import annotations

import functools
import re
import unicodedata

from ioc_gym.data.formats.lazy import ATTRIBUTE

# In order of preference, where a file has several.
OBSERVATIONS = (
    "observations", "obs", "observation", "observationstate", "states", "state",
    "statetrajopt", "statetraj", "x", "xs", "s",
)  # fmt: skip
ACTIONS = (
    "actions", "acts", "action", "act", "controls", "control",
    "controltrajopt", "controltraj", "u", "us", "a", "torque", "force",
)  # fmt: skip
FOLLOWING = tuple(
    spelling for name in OBSERVATIONS for spelling in (f"next{name}", f"{name}next", f"new{name}")
)
FINAL = ("finalobservations", "finalobs", "terminalobservations", "finalstates")
EPISODE = "episode|eps?|trajectory|traj|rollout|trial|run|demo"

# Groups that hold markers apart from the data, as TorchRL's and Diffusion Policy's do.
BESIDE = ("next", "meta", "info", "infos")

_ID = "(ids?|idx|index|no|nr|num|number)"
_ENDS = "dones?|terminals?|terminated|terminations?|trunc|truncated|truncations?|timeouts?|last"
# By their role among the `Markers`. `going` is the opposite of `last`, and a `phase` is
# dm_env's 0 for a first row, 1 for a middle one and 2 for a last.
_MARKERS = {
    "episode": f"({EPISODE}){_ID}?|episodes",
    "lane": f"(env|worker){_ID}?",
    "time": f"t|time(s|ms|sec|steps?|stamps?)?|(episode)?step{_ID}?|frame{_ID}?",
    "first": "episodestarts?|newepisode|(is)?first|isinit",
    "last": f"(episode|ep|next|is|timelimit)?({_ENDS})(flags?|float)?|episodeends?|endofepisode",
    "phase": "steptypes?",
    "going": "not(dones?|terminals?)|nonterminals?",
    "valid": "(is)?valid|(attention|valid|existence|time(step)?|seq(uence)?)?masks?",
    "lengths": f"({EPISODE}|seq)(lengths?|lens?)|lengths|lens|lenb",
    "splits": "indices",
    "count": "(cur|current)size|(n|num)(valid|stored|filled|written)",
    "index": r"|index|level\d|indexlevel\d|unnamed0",
}
# What a buffer says of itself, in order of preference.
CAPACITY = ("maxsize", "capacity", "buffersize", "maxlen")
FULL = ("full", "isfull")
FILLED = ("size", "count", "len", "length", "pos", "ptr", "top", "idx", "insertionidx")
_UNIT = re.compile(r"\s*(\((?!\d+\))[^()]*\)|\[(?!\d+\])[^][]*\])\s*$")


@functools.lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case, spacing, punctuation and unit."""
    bare = _UNIT.sub("", unicodedata.normalize("NFKC", name)[:200])
    return re.sub(r"[\W_]", "", bare.casefold())


@functools.lru_cache(maxsize=4096)
def marker_role(name: str) -> str:
    """Empty if the name is no marker's."""
    bare = key(name.removeprefix(ATTRIBUTE))
    return next((role for role, names in _MARKERS.items() if re.fullmatch(names, bare)), "")


def natural_order(name: str) -> list[str | int]:
    """A key for sorting that puts demo_2 before demo_10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def without_slice(name: str) -> tuple[str, slice]:
    """A name may end in a slice of the coordinates, as obs[:10] does."""
    if not (match := re.fullmatch(r"(.+)\[(-?\d+)?:(-?\d+)?\]", name)):
        return name, slice(None)
    return match[1], slice(*(None if bound is None else int(bound) for bound in match.groups()[1:]))
