"""Run the code in the manual: ``python docs/tools/pages.py [PAGE ...]`` renews what it shows.

The ``python`` blocks of a page run in order, in an empty folder. A ``text`` block right after one
holds what that block prints, warnings included. A picture that the code saves replaces the one of
that name in docs/images.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import pandas as pd

import bayesmort as bm

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?", re.DOTALL | re.MULTILINE
)
WIDTH = 96


def printed_by(code: str, names: dict[str, object]) -> str:
    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        print(f"{category.__name__}: {message}")

    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.simplefilter("always", bm.BayesmortWarning)
        warnings.showwarning = show
        with pd.option_context("display.width", WIDTH, "display.max_columns", None):
            exec(compile(code, "example", "exec"), names)
    return "".join(f"{textwrap.fill(line, WIDTH)}\n" for line in output.getvalue().splitlines())


def renewed(text: str) -> str:
    """The page, with the output that its code gives now."""
    names: dict[str, object] = {"__name__": "example"}

    def run(example: re.Match[str]) -> str:
        printed = printed_by(example["code"], names)
        code = f"```python\n{example['code']}```\n"
        return f"{code}\n```text\n{printed}```\n" if printed else code

    return EXAMPLE.sub(run, text)


def renew(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(renewed(page.read_text("utf-8")), "utf-8")
        for picture in Path().glob("*.png"):
            shutil.copy(picture, ROOT / "docs/images")


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        renew(each)
