"""The words of the CPLEX LP format."""

import re

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
TOKEN = re.compile(rf"[^\s\d.+\-*^<>=:\[\]][^\s+\-*^<>=:]*|{NUMBER}|[<>=]+|->|\S", re.A)
LABEL = re.compile(r"(?:^|(?<=\s))([^\s:<>=]+)\s*:")
SECTIONS = {
    "objective": r"m(?:in|ax)(?:imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|s\.?t\.?|lazy\s+constraints|user\s+cuts",
    "bounds": r"bounds?",
    "refused": r"general\s+constraints|pwlobj|sos[12]?|semi-continuous|semis?",
    "integers": r"gen(?:erals?)?|int(?:egers?)?",
    "binaries": r"bin(?:ary|aries)?",
    "end": r"end",
}
KEYWORDS = "|".join(f"(?P<{section}>{words})" for section, words in SECTIONS.items())
HEADER = re.compile(rf"\s*(?:{KEYWORDS})(?=\s|:|$)", re.I)
RELATIONS = {"<": "<", "<=": "<", "=<": "<", ">": ">", ">=": ">", "=>": ">", "=": "=", "==": "="}
MIRRORED = {"<": ">", ">": "<", "=": "="}
NOT_A_NAME = frozenset("0123456789.+-*^<>=:[]")
INFINITY = ("inf", "infinity")
COMMENT = re.compile(r"\\\*.*?\*\\|/\*.*?\*/|(?P<open>/\*.*)|\\.*|(?<!\S)//.*")
TYPESET = str.maketrans({"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "*", "·": "*"})
