"""The library's messages, in the words of the command line."""

import re

#: Flags that take no value, and what the library's True and False are called there.
_SWITCHES = {"True": "--{}", "False": "--no-{}", "": "--{}"}
#: Options of ``fit`` whose own names are taken by flags for drought events.
_OF_FIT = {"threshold": "above", "window": "fit_window"}


def one_line(message: object) -> str:
    """A message on one line, with the options that it names spelled as flags."""
    from gridfreq.cli.settings import Settings

    def flag(name: str) -> str:
        return name.replace("_", "-")

    def with_value(match: re.Match[str]) -> str:
        name, value = match[1], match[2]
        if (name, value) == ("missing", "False"):
            return "--missing none"
        return (
            _SWITCHES[value].format(flag(name)) if value in _SWITCHES else f"--{flag(name)} {value}"
        )

    known = [name for name in Settings.table() if name != "input"] + ["min_area", "cell_area"]
    names, joined = "|".join(known), "|".join(name for name in known if "_" in name)
    # Quoted names, paths and addresses are the user's own words.
    start = r"(?<![^\s(])"
    text = " ".join(str(message).split())
    text = re.sub(rf"{start}({names})=(?!NUMBER)(True|False|'[^']*'|-?[\d.]*\d|)", with_value, text)
    text = re.sub(rf"{start}({joined})(?=[,.:]?(?:\s|$))", lambda m: f"--{flag(m[1])}", text)
    text = re.sub(rf"^({names})(?= (?:is|must|needs|has|holds|applies)\b)", r"--\1", text)
    text = re.sub(rf"^({names})(?= belongs)", lambda m: f"--{flag(_OF_FIT.get(m[1], m[1]))}", text)
    return re.sub(rf"^Unknown ({names}) ('[^']*')", r"Unknown \1 \2 for --\1", text)
