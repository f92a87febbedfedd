"""Puts the library's advice in the command line's terms."""

import re

_TERMS = [
    (
        r"Run what ask\(\) lists, tell\(\) the results",
        "Run what `simprune ask` lists, `simprune tell` the results",
    ),
    (r"study\.diagnose\(\) lists the systems", "`simprune status` lists every doubt"),
    (r"(study\.)?diagnose\(\)", "`simprune status`"),
    (r"(study\.)?summary\(\)", "`simprune intervals --json`"),
    (r"(use )?Study\.open\(path\)", r"\1`simprune status` or `simprune report`"),
    (r"^counts\(\) says", "The table says"),
    (r"\bunit='([^']*)'", r'unit = "\1"'),
    (r"Call study\.restore\(\)", "Run `simprune restore`"),
    (r"call study\.exclude\(\[(\d+)\]\)", r"run `simprune exclude --system \1`"),
    (r"\bgap=0\b", "--gap 0"),
    (r"\bgap=(?![\w])", "--gap"),
    (r"\bmax_replications=(?![\w])", "--max-replications"),
    (r"\bsp\.grid\b", "[systems.grid]"),
    (r"study\.replicate\(\)", "`simprune replicate`"),
    (r"replicate\((\d+)\)", r"`simprune replicate -n \1`"),
    (r"\breuse=(['\"].*?['\"])", r"reuse = \1 under [study]"),
    (r"study\.add\(\) can append systems", "systems can be added"),
    (r"\bmax_replications or timeout", "--max-replications or --timeout"),
    (
        r"\b(raise )?max_points(=| |\.)",
        lambda found: f"{found[1] or ''}--max-points{found[2].replace('=', ' ')}",
    ),
    (r"\bsupport=\(([^)]*)\)", r"support = [\1]"),
    (r"\breplication=None", "replication = false"),
    (r"\bsystem=(\[[^\]]*\])", lambda found: "system = " + found[1].replace("'", '"')),
    (r"\bsystem=None", "system = false"),
    (r"\b(step|metric|replication)='([^']*)'", r'\1 = "\2"'),
    (r"\b(n0|rare)=(\d|p\b)", r"\1 = \2"),
    (r"\b(system|replication|step|over_steps|metric|value)=(?=[ .,:]|$)", r"`\1`"),
    (r"(?s)^.*\\xa0.*", r"\g<0> (\\xa0 is a non-breaking space; type a plain one instead.)"),
    (r"\b(bounds|split|over_steps|tail)='(\w+)'", r'\1 = "\2"'),
    (r"\b(crn|paired|verify)=(True|False)", lambda found: f"{found[1]} = {found[2].lower()}"),
    (
        r"\b(known|batch|support|fixed|workers|per|rare|reuse|improves_with|worsens_with)=(?![\w'(\[{-])",
        r"`\1`",
    ),
    (r"\b([Rr]epeat the|same|This) call\b", r"\1 command"),
]


def for_tell(text: object) -> str:
    """There the options of a table are flags, not keys of the description."""
    return re.sub(
        r"\b(over_steps|step|metric|value)=(?:'([^']*)'|(?=[ .,:]))",
        lambda found: f"--{found[1].replace('_', '-')} {found[2] or ''}".rstrip(),
        str(text),
    )


def for_commands(text: object) -> str:
    words = str(text)
    for pattern, replacement in _TERMS:
        words = re.sub(pattern, replacement, words)  # type: ignore[call-overload]
    return words
