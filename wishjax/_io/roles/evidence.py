"""A column's claim to a role, and which claim wins where several columns have one."""

import enum
from typing import NamedTuple


class Evidence(enum.IntEnum):
    """What a claim rests on, strongest first: the user's word, the file's, the values' shape."""

    USER = enum.auto()  # columns= names it
    LAYOUT = enum.auto()  # a title, a heading or the axis of a grid states it
    HEADER = enum.auto()  # its header is a known name
    LOOSE_HEADER = enum.auto()  # its header is such a name abbreviated, reordered or nested
    RELATED_HEADER = enum.auto()  # its header names a related role, and the cells tell which
    CELLS = enum.auto()  # only the cells show the role, or its unit
    DOUBTFUL = enum.auto()  # the header or the cells may well mean something else


class Column(NamedTuple):
    position: int
    header: str
    role: str
    evidence: Evidence = Evidence.LAYOUT
    side: str = ""  # "call" or "put", if the header says
    unit: str = ""  # of time, or "percent", if the file states it
    order: float = 0  # breaks ties in evidence: the header's place among the role's aliases

    @property
    def certain(self) -> bool:
        """Whether the role was stated outright, so that no guess may change it."""
        return self.evidence <= Evidence.LAYOUT
