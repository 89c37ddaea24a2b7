"""The planning rules as flags of the `tep` command, and as the table in the manual."""

import argparse
import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from tep.declaring import Kind, Rule
from tep.planner.arguments import RULES


def add_rules(add_argument: Callable[..., Any], names: Iterable[str] = RULES) -> None:
    for name in names:
        rule = RULES[name]
        if not rule.kind.has_flag:
            continue
        text = rule.meaning.replace("`", "")
        if rule.kind.from_text is None:
            add_argument(rule.flag_for(name), dest=name, action="store_true", help=text)
            continue
        if default := _default(rule):
            text += f" (default: {default})"
        add_argument(rule.flag_for(name), dest=name, type=_reader(rule.kind), metavar=rule.kind.placeholder, help=text)
        if rule.off_flag:
            add_argument(rule.off_flag, dest=name, action="store_false", help=f"set {name} to false")


def check_command(case: str, plan: str, rules: Mapping[str, Any]) -> str:
    """The shell command that does `tep.check(case, plan, **rules)`. Files are given by their paths."""
    words = ["tep", "check", f"./{case}" if case.startswith("-") else case]
    if plan := plan.rstrip("; "):
        words += ["--plan", plan]
    for name, rule in RULES.items():
        value = rules.get(name)
        if value is None or not rule.kind.has_flag or value == rule.default:
            continue
        if isinstance(value, bool):
            words.append(rule.flag_for(name) if value else rule.off_flag)
        elif (text := _as_text(value)).startswith("-"):
            words.append(f"{rule.flag_for(name)}={text}")
        else:
            words += [rule.flag_for(name), text]
    return shlex.join(words)


def _as_text(value: Any) -> str:
    """A number keeps all its digits, so that the command states exactly the same problem."""
    if isinstance(value, tuple):
        return ",".join(map(_as_text, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def manual_table() -> str:
    """`python -m tep.planner.commands.flags` prints it, and a test holds docs/api.md to it."""
    lines = ["| Argument | Flag | Default | Meaning |", "|---|---|---|---|"]
    for name, rule in RULES.items():
        flags = [f"{rule.flag_for(name)} {rule.kind.placeholder}".strip(), rule.off_flag] * rule.kind.has_flag
        shown = ", ".join(f"`{flag}`" for flag in flags if flag).replace("|", "\\|")
        lines.append(f"| `{name}` | {shown} | {_default(rule)} | {rule.meaning} |")
    return "\n".join(lines)


def _default(rule: Rule) -> str:
    """Empty where the default is that nothing is given."""
    value = rule.default[0] if isinstance(rule.default, tuple) and rule.default else rule.default
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else ""


def _reader(kind: Kind) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            return (kind.from_text or str)(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected {kind.expected}, not {text!r}") from None

    return read


if __name__ == "__main__":
    print(manual_table())
