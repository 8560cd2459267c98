"""Small simulated surveys, taken from a lab's file to their pages without Snakemake."""

import json
from dataclasses import dataclass
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from seropool import read_results
from seropool.common.folder import SurveyFolder
from seropool.config import Config, load_config
from seropool.config.report import EARLIER_ROUNDS_ON_A_PAGE
from seropool.pipeline import round_outputs
from seropool.pipeline.questions import TREND_TERMS, trend_of, write_trend
from seropool.report.map.shapes import read_areas
from seropool.report.pages import write_index, write_round_report
from seropool.store.in_memory import load_files

_INLINE = ("a", "bdi", "code", "span", "strong")
ELISA = {"elisa": {"sensitivity": "188/200", "specificity": "795/800"}}
AWKWARD_LABELS = [
    *("<script>alert(1)</script>", "=1+1", "$x$", "../a", "{x}", "{{ 7 * 7 }}", "a'b"),
    *('"><img src=x>', "&amp;", "東京都", "القاهرة", "Ελλάδα"),
]


@dataclass(frozen=True)
class Published:
    folder: SurveyFolder
    config: Config
    rounds: list[str]

    @classmethod
    def of(cls, root: Path) -> "Published":
        """Analyse the survey folder's inbox and write its pages."""
        folder = SurveyFolder(root)
        config = load_config(folder.config)
        survey = load_files(sorted(folder.inbox.iterdir()), config, root)
        quality, population = root / "quality", None
        if survey.population is not None:
            survey.population.to_parquet(population := root / "population")
        previous = None
        for number, label in enumerate(survey.rounds):
            survey.patterns(label).to_parquet(patterns := root / f"patterns-{number}")
            quality.write_text(survey.quality(label).model_dump_json())
            results = folder.round_results(label)
            round_outputs.write_analysis(label, patterns, quality, population, config, results)
            files = round_outputs.RoundFiles(results, patterns, population)
            round_outputs.write_change(previous, files, config)
            earlier = survey.rounds[:number][-EARLIER_ROUNDS_ON_A_PAGE:]
            write_trend([folder.round_results(r) / TREND_TERMS for r in earlier], results, config)
            if config.multilevel:
                from seropool.multilevel.round import write_multilevel

                write_multilevel(label, patterns, population, config, results, 1)
            previous = files
        published = cls(folder, config, survey.rounds)
        published.write_pages()
        return published

    def write_pages(self) -> None:
        folder = self.folder
        dirs = [folder.round_results(label) for label in self.rounds]
        drawn = self.config.report.map
        areas = drawn and read_areas(folder.root / drawn.file, drawn.property)
        for at, label in enumerate(self.rounds):
            page = folder.round_report(label)
            write_round_report(dirs[at], dirs[:at], self.config, page, folder.releases, None, areas)
        slopes = trend_of([each / TREND_TERMS for each in dirs[:-1]], dirs[-1], self.config)
        write_index(dirs, self.config, self.index, slopes=slopes)

    @property
    def index(self) -> Path:
        return self.folder.reports / "index.html"

    @property
    def page(self) -> Path:
        """The latest round's."""
        return self.folder.round_report(self.rounds[-1])

    def results(self, name: str, round_at: int = -1) -> Path:
        return self.folder.round_results(self.rounds[round_at]) / name

    def table(self, name: str, round_at: int = -1) -> pd.DataFrame:
        return read_results(self.results(name, round_at))


def publish(
    root: Path, rows: pd.DataFrame, file: str = "lab.csv", areas: str = "", **settings
) -> Published:
    folder = SurveyFolder(root)
    folder.inbox.mkdir(parents=True)
    folder.config.parent.mkdir()
    rows.to_csv(folder.inbox / file, index=False)
    (root / "areas.geojson").write_text(areas)
    settings = {"survey": {"simulated": True}, "assays": ELISA} | settings
    folder.config.write_text(yaml.safe_dump(settings))
    return Published.of(root)


def counts(pool_size, pools, positive_pools, **columns) -> pd.DataFrame:
    given = {"pool_size": pool_size, "pools": pools, "positive_pools": positive_pools} | columns
    return pd.DataFrame(given, index=range(max(map(np.size, given.values()))))


def regions(labels, rounds=("1",), pools=60, prevalence=0.05, seed=1) -> pd.DataFrame:
    """Pools of 5 in regions whose prevalences differ."""
    rng = np.random.default_rng(seed)
    keys = pd.MultiIndex.from_product([rounds, labels], names=["round", "region"]).to_frame(False)
    chance = np.tile(prevalence * rng.lognormal(0, 0.5, len(labels)), len(rounds))
    positive = rng.binomial(pools, 0.94 - 0.934 * (1 - chance) ** 5)
    return keys.assign(pool_size=5, pools=pools, positive_pools=positive)


def summers() -> pd.DataFrame:
    """Three seasons of eleven weeks, each ending in a week with a single small pool."""
    positives = [0, 1, 3, 8, 14, 25, 15, 9, 4, 1, 0]
    weeks = [f"{year}-W{week}" for year in (2021, 2022, 2023) for week in range(25, 36)]
    return counts(([50] * 10 + [2]) * 3, ([150] * 10 + [1]) * 3, positives * 3, round=weeks)


def feature(name, kind, coordinates) -> dict:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}


def geojson(features) -> str:
    return json.dumps({"type": "FeatureCollection", "features": features})


def squares(names) -> str:
    """GeoJSON of areas side by side, four to a row."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    places = ((corners + divmod(at, 4)[::-1]).tolist() for at in range(len(names)))
    return geojson([feature(n, "Polygon", [ring]) for n, ring in zip(names, places, strict=True)])


def never_apart() -> pd.DataFrame:
    """Regions A and B only ever share pools, two and two; C has its own."""
    pools = [("AABB", at < 12) for at in range(60)] + [("CCCC", at < 15) for at in range(60)]
    return pd.DataFrame(
        [
            {"pool_id": f"p{at}", "region": region, "pool_result": int(positive)}
            for at, (members, positive) in enumerate(pools)
            for region in members
        ]
    )


def panel() -> pd.DataFrame:
    """The same 400 people twice, of whom 20 convert; region C joins in the second round."""
    ids = np.random.default_rng(1).permutation(500)
    first = pd.DataFrame({"pool_id": ids[:400], "region": [*"AB"] * 200, "round": 1})
    second = pd.DataFrame({"pool_id": ids, "region": [*"AB"] * 200 + ["C"] * 100})
    return pd.concat(
        [
            first.assign(result=1 * (first.index < 80)),
            second.assign(round=2, result=1 * ((second.index < 100) | (second.index >= 440))),
        ]
    ).assign(pool_size=1)


BY_REGION = {"strata": ["region"]}
MAPPED = BY_REGION | {"report": {"map": {"file": "areas.geojson"}}}
SANTA_CLARA = {"rapid": {"sensitivity": "103/122", "specificity": "399/401"}}
EDGE_CASES = {
    "no strata": lambda: (counts(10, 200, 30), {}),
    "no positives": lambda: (counts(10, 30, 0, region=["A", "B"]), BY_REGION),
    "all positive": lambda: (counts(10, 30, 30, region=["A", "B"]), BY_REGION),
    "one pool": lambda: (counts(5, 1, 1), {}),
    "very rare": lambda: (
        counts(5000, 400, 2),
        {"assays": {"pcr": {"sensitivity": 1, "specificity": 1}}},
    ),
    "santa clara": lambda: (counts(1, 3330, 50), {"assays": SANTA_CLARA}),
    "never apart": lambda: (never_apart(), MAPPED | {"areas": squares("ABC")}),
    "two assays": lambda: (
        pd.DataFrame(
            [(f"p{at}", None, 5, int(at < 12), "elisa") for at in range(100)]
            + [(f"c{at}", f"p{at}", 5, int(at < 9), "blot") for at in range(12)],
            columns=["pool_id", "parent_id", "pool_size", "result", "assay"],
        ),
        {"assays": ELISA | {"blot": {"sensitivity": 0.9, "specificity": 0.999}}},
    ),
    "weighted clusters": lambda: (
        counts(5, 20, [2, 9, 4, 6], cluster=[*"abcd"], region=[*"AAAB"], weight=[1, 2, 1, 3]),
        BY_REGION | {"design": {"target_margin": 0.02}},
    ),
    "cross-reaction": lambda: (
        pd.DataFrame({"pool_size": 5, "result": [1] * 150 + [0] * 350}).eval(
            "positive_retests = result"
        ),
        {
            "assays": {"elisa": {"sensitivity": 0.95, "specificity": 0.95, "cross_reactive": 0.2}},
            "bias": {"cross_reactive": [0, 0.5]},
        },
    ),
    "panel": lambda: (panel(), BY_REGION),
    "awkward labels": lambda: (
        regions(AWKWARD_LABELS, rounds=["<b>1</b>", "../2", "第三轮"]),
        MAPPED
        | {
            "areas": squares([*AWKWARD_LABELS[1:], "</title><b>"]),
            "file": "<b>=1+1 $x$ {x} a'b 東京.csv",
            "survey": dict.fromkeys(
                ("title", "agency", "contact", "outcome", "eligibility", "limitations"),
                "</title><script>alert(1)</script>",
            ),
        },
    ),
    "some suppressed": lambda: (
        counts(5, 90, [2, 20, 25, 31, 30, 1, 22, 28], region=[*"ABCD"] * 2, round=[*"11112222"]),
        BY_REGION | {"report": {"suppress_below": 5}},
    ),
    "all suppressed": lambda: (
        counts(5, 90, [20, 21, 1, 2], region=[*"AB"] * 2, round=[*"1122"]),
        BY_REGION | {"report": MAPPED["report"] | {"suppress_below": 5}, "areas": squares("AB")},
    ),
    "many strata": lambda: (
        regions([f"District {n}" for n in range(1, 81)], rounds=["1", "2"], pools=20),
        BY_REGION,
    ),
}


def edge_case(name: str, root: Path) -> Published:
    rows, settings = EDGE_CASES[name]()
    return publish(root, rows, **settings)


class _Words(HTMLParser):
    def __init__(self, within: str | None) -> None:
        super().__init__()
        self.within, self.words = within, []
        self.open = [] if within else ["html"]

    def handle_starttag(self, tag, attributes):
        if self.open or ("id", self.within) in attributes:
            self.open += [] if tag in ("br", "input", "link", "meta") else [tag]
            self.words.append("" if tag in _INLINE else " ")

    def handle_endtag(self, tag):
        if self.open:
            self.open.pop()

    def handle_data(self, data):
        if self.open and self.open[-1] not in ("script", "style", "pre"):
            self.words.append(data)


def words(page: Path, within: str | None = None) -> str:
    """What a page says, or the element with this id; settings, styles and scripts left out."""
    parser = _Words(within)
    parser.feed(page.read_text(encoding="utf-8"))
    return " ".join("".join(parser.words).split())
