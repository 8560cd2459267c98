"""`seropool simulate`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from seropool.errors import ConfigError


def command(
    context: typer.Context,
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The survey folder to make.")
    ] = Path("simulated-survey"),
    design: Annotated[
        Literal["regions", "simple", "stratified", "cluster"],
        typer.Option(help="Pools within regions, or one of Oh et al.'s sampling designs."),
    ] = "regions",
    prevalence: Annotated[
        list[float] | None,
        typer.Option(help="True overall prevalence; repeat it for more rounds.  [default: 0.05]"),
    ] = None,
    pools: Annotated[int, typer.Option(help="First-stage pools in each round.")] = 200,
    pool_size: Annotated[int, typer.Option(help="Specimens a pool; 1 tests each alone.")] = 5,
    strata: Annotated[
        int | None, typer.Option(help="Regions of the regions design.  [default: 4]")
    ] = None,
    labs: Annotated[int, typer.Option(help="Labs, each with one file a round.")] = 1,
    retest: Annotated[
        bool, typer.Option("--retest", help="Retest every member of a positive pool.")
    ] = False,
    se: Annotated[str, typer.Option(help="Sensitivity: a proportion or counts x/n.")] = "0.95",
    sp: Annotated[str, typer.Option(help="Specificity: a proportion or counts x/n.")] = "0.995",
    inconclusive: Annotated[float, typer.Option(help="Share of unusable results.")] = 0.0,
    seed: Annotated[int, typer.Option(help="Equal seeds give equal files.")] = 1,
    example: Annotated[
        bool, typer.Option("--example", help="Write the fixed example survey instead.")
    ] = False,
) -> None:
    """Make a survey folder with lab files drawn from a known truth."""
    from seropool.simulate.draw import simulate_survey
    from seropool.simulate.example import write_example

    if example:
        for name in sorted(context.params.keys() - {"folder", "example"}):
            if (source := context.get_parameter_source(name)) and source.name != "DEFAULT":
                option = name.replace("_", "-")
                raise ConfigError(f"The example is fixed. Leave out --{option} or --example.")
        write_example(folder)
    else:
        simulate_survey(
            prevalence or 0.05,
            design=design,
            pools=pools,
            pool_size=pool_size,
            strata=strata,
            labs=labs,
            retest=retest,
            sensitivity=se,
            specificity=sp,
            inconclusive=inconclusive,
            seed=seed,
        ).write(folder)
    print(
        f"Wrote a simulated survey to {folder}; its true prevalences are in data/truth.csv. "
        "`seropool run` on that folder makes the reports.",
        file=sys.stderr,
    )
