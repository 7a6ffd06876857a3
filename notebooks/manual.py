"""Renew the outputs and pictures of the manual's pages: `python notebooks/manual.py PAGE ...`.

A `text` block right after an example gets what the example printed. A picture right after that is
the first figure that it drew.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

EXAMPLE = re.compile(
    r"^(```python\n(?P<code>.*?)^```\n)(?P<text>\n```text\n.*?^```\n)?"
    r"(?P<picture>\n!\[[^\n]*\]\((?P<file>[^\n]*)\)\n)?",
    re.DOTALL | re.MULTILINE,
)


def renew(page):
    scope = {"__name__": "__main__"}

    def run(example):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example["code"], scope)
        if example["picture"]:
            plt.figure(plt.get_fignums()[0]).savefig(page.parent / example["file"], dpi=90)
        plt.close("all")
        text = f"\n```text\n{printed.getvalue()}```\n" if example["text"] else ""
        return example[1] + text + (example["picture"] or "")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(EXAMPLE.sub(run, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    warnings.simplefilter("ignore")  # the summaries repeat them
    for name in sys.argv[1:]:
        renew(Path(name).resolve())
