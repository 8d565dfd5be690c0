"""Small simulated studies, and a reader for the pages that they give."""

import base64
import json
import re
import zlib
from html.parser import HTMLParser

import numpy as np
import polars as pl

import youden_tasks as yt

AWKWARD_NAMES = (
    "<img src=x onerror=alert(1)>",
    "</script><script>alert(2)</script>",
    "a\"b'c&amp; {{ 7 * 7 }}",
    r"$\frac{x$",
    "^.*$",
    "癌胚抗原",
)


def simulated(shifts, *, size=40, seed=0):
    """`size` cases and as many controls; each marker is normal, and shifted in the cases."""
    rng = np.random.default_rng(seed)
    ill = np.arange(2 * size) % 2
    markers = {name: rng.normal(10 + shift * ill) for name, shift in shifts.items()}
    return pl.DataFrame({"ill": ill, **markers})


def in_cohorts(shifts, *names):
    parts = (
        simulated(shifts, seed=seed).with_columns(site=pl.lit(n)) for seed, n in enumerate(names)
    )
    return pl.concat(parts)


def diseases():
    """Three diseases and a rare one. crp rises in all, alt in one, and troponin in another."""
    rng = np.random.default_rng(0)
    kind = np.array(["well", "liver", "heart", "<b>gut"] * 60 + ["rare"])
    shifts = {"crp": 1.2 * (kind != "well"), "alt": 2.5 * (kind == "liver")}
    shifts |= {"troponin": 3.0 * (kind == "heart"), "noise": np.zeros(len(kind))}
    return pl.DataFrame({"kind": kind, **{name: rng.normal(10 + s) for name, s in shifts.items()}})


def analyzed(frame, **settings):
    return yt.analyze(frame, **{"outcome": "ill", "case": 1, "n_resamples": 100, **settings})


class Page(HTMLParser):
    """The elements of a page, and its visible text by section."""

    def __init__(self, html):
        super().__init__()
        self.html, self.elements, self._texts, self._section = html, [], {}, "header"
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag == "section":
            self._section = dict(attributes)["id"]

    def handle_data(self, data):
        if self.cdata_elem not in ("script", "style"):
            self._texts.setdefault(self._section, []).append(data)

    @property
    def sections(self):
        return [attributes["id"] for tag, attributes in self.elements if tag == "section"]

    def text(self, *sections):
        parts = (part for name in sections or self._texts for part in self._texts[name])
        return " ".join("".join(parts).split())

    def packed_leaderboard(self):
        packed = re.search(r'octet-stream">([^<]*)<', self.html)[1]
        return json.loads(zlib.decompress(base64.b64decode(packed)))["columns"]


def page_of(frame, **settings):
    return Page(analyzed(frame, **settings).report_html())
