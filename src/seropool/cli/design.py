"""`seropool design`."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from seropool.errors import ConfigError

_FOR_SCREENING = {"max_pool_size", "min_sensitivity", "stages"}
_OWN_FLAGS = {"sensitivity": "se", "specificity": "sp"}


def command(
    prevalence: Annotated[
        float | None, typer.Option(metavar="P", help="The expected prevalence, as a proportion.")
    ] = None,
    prevalence_range: Annotated[
        tuple[float, float] | None,
        typer.Option("--range", metavar="LO HI", help="Where the prevalence may lie."),
    ] = None,
    strata: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A CSV with a row for each stratum: labels, population, and prevalence or low "
            "and high.",
        ),
    ] = None,
    goal: Annotated[
        Literal["estimate", "screen"], typer.Option(help="Estimate prevalence, or find cases.")
    ] = "estimate",
    budget: Annotated[float | None, typer.Option(help="What the round may cost.")] = None,
    cost_per_test: Annotated[float | None, typer.Option(help="The cost of one test.")] = None,
    cost_per_specimen: Annotated[
        float | None, typer.Option(help="The cost of collecting and handling one specimen.")
    ] = None,
    pools: Annotated[int | None, typer.Option(help="Fix the number of pools.")] = None,
    criterion: Annotated[
        Literal["variance", "minimax", "regret", "mse"] | None,
        typer.Option(help="What to minimise.  [default: variance; with a range, minimax]"),
    ] = None,
    se: Annotated[
        str | None, typer.Option(help="Sensitivity: a proportion or counts x/n.  [default: 1]")
    ] = None,
    sp: Annotated[
        str | None, typer.Option(help="Specificity: a proportion or counts x/n.  [default: 1]")
    ] = None,
    dilution: Annotated[
        str | None, typer.Option(help="As in the config: '{model: poisson, mean: 10}'.")
    ] = None,
    max_pool_size: Annotated[
        int | None, typer.Option(help="The largest pool the lab has validated.")
    ] = None,
    retests: Annotated[
        bool | None,
        typer.Option("--retests/--no-retests", help="Retest every member of a positive pool."),
    ] = None,
    design_effect: Annotated[
        float | None, typer.Option(help="How many times clustering multiplies the variance.")
    ] = None,
    target_margin: Annotated[
        float | None, typer.Option(help="Find the smallest budget for this margin of error.")
    ] = None,
    target_change: Annotated[
        float | None, typer.Option(help="Find the smallest budget that detects this change.")
    ] = None,
    power: Annotated[
        float | None, typer.Option(help="The chance of detecting the change.  [default: 0.8]")
    ] = None,
    level: Annotated[float | None, typer.Option(help="Confidence level.  [default: 0.95]")] = None,
    min_sensitivity: Annotated[
        float | None, typer.Option(help="The least share of cases that screening must find.")
    ] = None,
    stages: Annotated[
        int | None, typer.Option(help="For screening: 3 also tries sub-pools.  [default: 2]")
    ] = None,
    cost_per_cluster: Annotated[
        float | None, typer.Option(help="The cost of visiting one cluster. Needs --icc.")
    ] = None,
    icc: Annotated[float | None, typer.Option(help="The intra-cluster correlation.")] = None,
    split: Annotated[
        str | None, typer.Option(help="Among strata: overall, or compromise.  [default: overall]")
    ] = None,
    stratum_margin: Annotated[
        float | None, typer.Option(help="A margin of error for every stratum to reach.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take the assay and design settings from this config."),
    ] = None,
    output: Annotated[Literal["table", "json"], typer.Option("--format")] = "table",
) -> None:
    """Recommend a pool size, and a number of pools, with no survey data."""
    from seropool.cli.design_text import design_text, screening_text
    from seropool.design.recommend import recommend_design, recommend_screening
    from seropool.design.strata_table import read_strata

    if [prevalence, prevalence_range, strata].count(None) != 2:
        raise ConfigError("Give one of --prevalence P, --range LO HI and --strata FILE.")
    assay = _given(sensitivity=se, specificity=sp, dilution=dilution and _mapping(dilution))
    design = _given(
        budget=budget,
        cost_per_test=cost_per_test,
        cost_per_specimen=cost_per_specimen,
        pools=pools,
        criterion=criterion,
        max_pool_size=max_pool_size,
        retests=retests,
        design_effect=design_effect,
        target_margin=target_margin,
        target_change=target_change,
        power=power,
        level=level,
        min_sensitivity=min_sensitivity,
        stages=stages,
        cost_per_cluster=cost_per_cluster,
        icc=icc,
        split=split,
        stratum_margin=stratum_margin,
    )
    if goal == "screen" and (unused := sorted(design.keys() - _FOR_SCREENING)):
        _say(f"Not used for screening: {', '.join(map(_flag, unused))}.")
    if config:
        configured_assay, configured_design = _configured(config)
        assay, design = configured_assay | assay, configured_design | design
        if not strata:
            del design["by_stratum"]
    if perfect := [name for name in _OWN_FLAGS if name not in assay]:
        _say(f"Assuming perfect {' and '.join(perfect)}: see {' and '.join(map(_flag, perfect))}.")
    guess = prevalence_range or prevalence
    rows = read_strata(strata) if strata else None
    try:
        if goal == "screen":
            limits = {key: design[key] for key in design.keys() & _FOR_SCREENING}
            screening = recommend_screening(guess, strata=rows, **assay, **limits)
            text, json = screening_text(screening), screening.model_dump_json(indent=2)
        else:
            advice = recommend_design(guess, strata=rows, **assay, **design)
            text, json = design_text(advice), advice.model_dump_json(indent=2)
    except ConfigError as error:
        raise ConfigError(_in_flags(str(error))) from None
    print(json if output == "json" else text)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _mapping(text: str) -> Any:
    import yaml

    try:
        return yaml.load(text, yaml.BaseLoader)
    except yaml.YAMLError:
        raise ConfigError(
            "--dilution is not valid. Write it as '{model: poisson, mean: 10}'."
        ) from None


def _configured(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    from seropool.config import load_config

    target, config, _ = load_config(path).each_target()[0]
    if target:
        _say(f"Planning for {target}, the config's first target.")
    design = config.design.model_dump(exclude_none=True) | {"level": config.estimate.level}
    if not config.assays:
        return {}, design
    name, assay = next(iter(config.assays.items()))
    if len(config.assays) > 1:
        _say(f"Planning for {name}, the config's first assay.")
    return assay.model_dump(exclude_none=True, exclude={"cross_reactive"}), design


def _flag(key: str) -> str:
    return "--" + _OWN_FLAGS.get(key, key).replace("_", "-")


def _in_flags(message: str) -> str:
    """The config's checks name its keys; here the user typed flags."""
    section = r"^(?:design|estimate|assays\.assay)"
    message = re.sub(section + r"\.(?!by_stratum)(\w+)", lambda m: _flag(m[1]), message, flags=re.M)
    return re.sub(section + ": ", "", message, flags=re.M)


def _say(message: str) -> None:
    print(message, file=sys.stderr)
