"""An expression as it would be printed, for MathJax. Names are words, so none can hold a command."""

from ecopde.equations.syntax import Node, parse

GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
OPERATORS = {"laplace": r"\nabla^2", "grad": r"\nabla", "div": r"\nabla\cdot", "dx": r"\partial_x", "dy": r"\partial_y"}
COMPARISONS = {"less": r"\lt", "at_most": r"\le", "equal": "="}
COMPARISON, SUM, PRODUCT, POWER, ATOM = range(5)  # how tightly each binds


def latex(text: str) -> str:
    return _printed(parse(text))[0]


def symbol(name: str) -> str:
    """What follows an underscore, or digits at the end, is a subscript."""
    stem, _, subscript = name.strip("_").partition("_")
    if not subscript and (letters := stem.rstrip("0123456789")) not in ("", stem):
        stem, subscript = letters, stem[len(letters) :]
    return f"{{{_word(stem)}}}_{{{_word(subscript)}}}" if subscript else _word(stem)


def _word(word: str) -> str:
    if word in f"{GREEK} {CAPITALS}".split():
        return f"\\{word} "
    return word if len(word) == 1 else rf"\mathrm{{{word.replace('_', ',')}}}"


def _within(tree: Node, least: int) -> str:
    """In brackets, if it binds less tightly than that."""
    text, binding = _printed(tree)
    return text if binding >= least else rf"\left({text}\right)"


def _printed(tree: Node) -> tuple[str, int]:
    args = tree.args
    match tree.op:
        case "number":
            digits, _, exponent = f"{tree.value:.10g}".partition("e")
            return (rf"{digits}\times 10^{{{int(exponent)}}}", PRODUCT) if exponent else (digits, ATOM)
        case "name":
            return symbol(tree.value), ATOM
        case "sum":
            return "".join(
                ("" if not k or a.op == "minus" else " + ") + _within(a, SUM) for k, a in enumerate(args)
            ), SUM
        case "minus":
            return f" - {_within(args[0], PRODUCT)}", SUM
        case "product":
            return _product(args)
        case "power":
            return f"{{{_within(args[0], ATOM)}}}^{{{_printed(args[1])[0]}}}", POWER
        case "call":
            return _call(tree.value[0], args)
        case "where":  # the parser's form of a != b
            return rf"{_within(args[0].args[0], SUM)} \ne {_within(args[0].args[1], SUM)}", COMPARISON
    return f"{_within(args[0], SUM)} {COMPARISONS[tree.op]} {_within(args[1], SUM)}", COMPARISON


def _product(factors: tuple[Node, ...]) -> tuple[str, int]:
    if len(factors) == 1:
        return _printed(factors[0])
    above, below = [f for f in factors if f.op != "over"], [f.args[0] for f in factors if f.op == "over"]
    if below:
        return rf"\frac{{{_product(tuple(above))[0]}}}{{{_product(tuple(below))[0]}}}", POWER
    text = _printed(above[0])[0] if above[0].op == "minus" else _within(above[0], PRODUCT)
    for before, factor in zip(above, above[1:]):
        following = _within(factor, PRODUCT)
        is_unclear = following[0].isdigit() or (before.op == "call" and before.value[0] in OPERATORS)
        text += (r" \cdot " if is_unclear else r"\,") + following
    return text, SUM if above[0].op == "minus" else PRODUCT


def _call(name: str, args: tuple[Node, ...]) -> tuple[str, int]:
    if name in OPERATORS and len(args) == 1:
        return f"{OPERATORS[name]} {_within(args[0], ATOM)}", PRODUCT
    if name == "dot" and len(args) == 2:
        return rf"{_within(args[0], PRODUCT)} \cdot {_within(args[1], PRODUCT)}", PRODUCT
    inner = ", ".join(_printed(arg)[0] for arg in args)
    return rf"\sqrt{{{inner}}}" if name == "sqrt" else rf"{symbol(name)}\left({inner}\right)", POWER
