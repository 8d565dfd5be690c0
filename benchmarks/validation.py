"""Remakes the tables of docs/validation.md. Name some of them to remake only those."""

import argparse
import re
from functools import partial
from pathlib import Path

from validation_cells import PAPERS
from validation_papers import compare
from validation_survey import chosen_basis, survey

_ROOT = Path(__file__).parents[1]
_PAGE = _ROOT / "docs" / "validation.md"
_TABLES = {
    **{name: partial(compare, paper) for name, paper in PAPERS.items()},
    "chosen_basis": chosen_basis,
    "survey": survey,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(_TABLES)} (all)")
    parser.add_argument("--workers", type=int, help="processes that run at once (the cores)")
    parser.add_argument("--out", help="a folder from which a stopped run resumes")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(_TABLES):
        parser.error(f"there is no table {', '.join(sorted(unknown))}")
    for name in arguments.tables or _TABLES:
        header, *rows = _TABLES[name](workers=arguments.workers, out=arguments.out)
        lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)]
        table = "\n".join(lines)
        print(f"{name}\n{table}\n", flush=True)
        before, after = re.split(
            f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)",
            _PAGE.read_text("utf-8"),
            maxsplit=1,
            flags=re.DOTALL,
        )
        _PAGE.write_text(f"{before}{table}\n{after}", "utf-8")


if __name__ == "__main__":
    main()
