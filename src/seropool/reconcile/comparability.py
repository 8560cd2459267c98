"""Whether a round comes from the same labs and assays as the one before."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from seropool.common.labels import label_key, list_names
from seropool.link.round import LinkSummary
from seropool.results.data_warning import DataWarning

# A smaller lab's coming or going is stated beside the change, but needs no accepting.
MIN_SHARE = 0.1


def awaited_labs(rounds: Mapping[str, LinkSummary], labs: Sequence[str]) -> dict[str, list[str]]:
    """List by round the expected labs that have no usable result in it."""
    awaited = {
        label: [
            lab for lab in labs if label_key(lab) not in map(label_key, summary.specimens_by_lab)
        ]
        for label, summary in rounds.items()
    }
    return {label: absent for label, absent in awaited.items() if absent}


def compare_with_earlier(
    rounds: Mapping[str, LinkSummary], awaited: Mapping[str, list[str]]
) -> tuple[dict[str, list[str]], list[DataWarning]]:
    """Give each round's differences from the one before, in sentences, and the warnings."""
    differences: dict[str, list[str]] = {label: [] for label in rounds}
    warnings = []
    for label, labs in awaited.items():
        differences[label].append(f"No results yet from {list_names(labs)}.")
        hint = " No row of the round names its lab." * (not rounds[label].labs)
        for lab in labs:
            text = f"Round {label} has no results from {lab}, which `survey.labs` expects.{hint}"
            warnings.append(DataWarning.of("lab-awaited", text, lab).about_round(label))
    for pair in pairwise(rounds):
        earlier, label = pair
        known = {label_key(lab) for name in pair for lab in awaited.get(name, [])}
        if earlier in awaited:
            differences[label].append(f"Round {earlier} lacks {list_names(awaited[earlier])}.")
        for code, sentence, matters in _differences(earlier, rounds[earlier], rounds[label], known):
            differences[label].append(sentence)
            if matters:
                text = (
                    f"Round {label} is not like for like with round {earlier}. {sentence} The "
                    "change between them may come from that."
                )
                warnings.append(DataWarning.of(code, text, sentence).about_round(label))
    return differences, warnings


def _differences(
    earlier: str, before: LinkSummary, now: LinkSummary, awaited: set[str]
) -> Iterator[tuple[str, str, bool]]:
    for one, other, wording in (
        (before, now, "{labs} had results in round {earlier}, and has none in this one."),
        (now, before, "{labs} had no results in round {earlier}."),
    ):
        only = {
            lab: specimens
            for lab, specimens in one.specimens_by_lab.items()
            if other.labs and lab not in other.specimens_by_lab and label_key(lab) not in awaited
        }
        if only:
            labs = f"Lab{'s' * (len(only) > 1)} {list_names(only)}"
            sentence = (wording.replace("has", "have") if len(only) > 1 else wording).format(
                labs=labs, earlier=earlier
            )
            yield "labs-differ", sentence, sum(only.values()) >= MIN_SHARE * one.specimens_used
    if before.assays != now.assays:
        then, here = (list_names(summary.assays) for summary in (before, now))
        yield "assays-differ", f"The assay was {then} in round {earlier}, and is now {here}.", True
