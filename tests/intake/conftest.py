import pytest

import seropool
from seropool.config import parse_config
from seropool.intake.delivery import read_delivery


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a delivery. Other keywords are settings of the `input` section."""

    def read(content, name="lab.csv", strata=(), assays=(), **settings):
        blob = tmp_path / "blob"
        blob.write_bytes(content.encode() if isinstance(content, str) else content)
        perfect = {assay: {"sensitivity": 1, "specificity": 1} for assay in assays}
        config = parse_config({"input": settings, "strata": list(strata), "assays": perfect})
        delivery = read_delivery(blob, name, config)
        excluded = sum(sum(by_round.values()) for by_round in delivery.excluded.values())
        assert delivery.rows_read == len(delivery.rows) + excluded
        return delivery

    return read


@pytest.fixture
def column(read):
    """One column of a delivery that must have no problems, with None for what is missing."""

    def column(name, content, /, **settings):
        delivery = read(content, **settings)
        assert delivery.problems == []
        values = delivery.rows[name]
        return values.astype(object).where(values.notna(), None).tolist()

    return column


@pytest.fixture
def refusal(read):
    """The messages for a delivery that must have problems."""

    def refusal(content, **settings):
        problems = read(content, **settings).problems
        assert problems
        return "\n".join(map(str, problems))

    return refusal


@pytest.fixture
def estimate(tmp_path):
    """Estimate from text or a file, with a perfect test. Keywords are sections of the config."""

    def estimate(content, **sections):
        if isinstance(content, str):
            (path := tmp_path / "data.csv").write_text(content, encoding="utf-8")
            content = path
        perfect = {"assays": {"test": {"sensitivity": 1, "specificity": 1}}}
        return seropool.estimate_prevalence(content, parse_config(perfect | sections))

    return estimate
