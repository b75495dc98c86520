"""The library's messages name Python's arguments. On the command line they name the flags."""

import re

_REWRITES = (
    (
        r"`(force|resume|check|equations|summaries_only|log|nearest)=True`",
        lambda found: "--" + found[1].replace("_", "-"),
    ),
    (r'`vary=\{"(\w+)": "([^"]*)"\}`', lambda found: f"--vary {found[1]}={found[2]}"),
    (
        r"`(vary|fps|start|stop|width|replicates|jobs|scheduler|kind|species|times|cmap|size|port)`",
        lambda found: f"--{found[1]}",
    ),
    (r"`output`", lambda _: "-o"),
    (r"`Problem\.replace`", lambda _: "--set"),
)


def with_flags(message: str) -> str:
    for pattern, flag in _REWRITES:
        message = re.sub(pattern, flag, message)
    return message
