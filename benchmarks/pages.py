"""Measured tables, written into the manual."""

import re
from collections.abc import Sequence
from pathlib import Path


def write_table(page: Path, name: str, rows: Sequence[Sequence[str]]) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`. The header comes first."""
    header, *body = rows
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *body)]
    table = "\n".join(lines)
    print(f"{name}\n{table}\n", flush=True)
    between = f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
    before, after = re.split(between, page.read_text("utf-8"), maxsplit=1, flags=re.DOTALL)
    page.write_text(f"{before}{table}\n{after}", "utf-8")
