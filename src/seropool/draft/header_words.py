"""Words in a header that hint at what its column holds.

Unlike those of `intake/values/vocabulary.py` they may well be wrong: they only make marked guesses.
Each is a pattern for one whole word of the header, in lower case and without accents.
"""

import re
from enum import Enum

from seropool.common.labels import fold


class Hint(Enum):
    PERSONAL = (
        r"(?:first|last|sur|fore|full|given|family|patient|mother|father)names?|nom|prenom|nombre|"
        r"nome|apellidos?|initials|dob|birth\w*|born|naissance|nacimiento|address|addr|street|"
        r"adresse|direccion|endereco|post(?:al)?code|zip\w*|phone|tel\w*|mobile|e?mail|ssn|nhs|mrn|"
        r"passport|cpf|dni|patient|participant|comments?|notes?|remarks?|lat(?:itude)?|"
        r"lon(?:g|gitude)?|gps"
    )
    NAME = r"names?"
    """Personal, unless the header says what else it is the name of."""
    RESULT = (
        r"res|\w*results?|resultado|resultat|outcome|interpretation|test|detect\w*|pos\w*|sero\w*|"
        r"ig[gma]|pcr|elisa|rdt|ab|ag|groupres"
    )
    READING = r"ct|cq|od|ig[gma]|tit(?:re|er)s?|mfi|iu|bau|index|ratio|absorbance"
    CYCLES = r"ct|cq"
    POOL = r"pool\w*|group(?:res|id|no|num\w*)?|grp|gnum"
    SIZE = r"\w*size|num|n|no|count|number|tamano|tamanho|taille|mosquitoe?s|ticks|specimens"
    TESTED = r"n?tested|total|n|examined|samples|sampled|denominator"
    POOLS = r"n?pools"
    POSITIVES = r"n?pos|positiv\w*|seropositives?|reactive|cases|x"
    TARGET = r"target|virus|pathogen|antigen|analyte|agent|organism|disease"
    ROUND = r"round|wave|ronda|rodada|vague"
    YEAR = r"year|yr|ano|anio|annee|jahr"
    DATE = r"date|fecha|data"
    WEIGHT = r"wt\w*|\w*weights?|\w*wgt|pw|peso|poids|ponderador"
    BODY = r"body|birth|kg|g|lbs?"
    CLUSTER = r"\w*psu|cluster\w*|village|school|ea|conglomerado|grappe"
    DESIGN_STRATUM = r"\w*stra|\w*strat(?:a|um)|estrato|strate"
    PLACE = (
        r"region|province|provincia|district|distrito|county|state|country|municipality|zone|area|"
        r"site|trap"
    )
    SPECIES = r"species|especie|espece|taxon"
    AGE = r"age|age(?:cat|group|grp|band|class)\w*|edad|idade"
    SEX = r"sex[eo]?|\w*gende?r"
    PEOPLE = r"count|population|pop|n|total|people|persons|inhabitants|poblacion|populacao|value"


_OF_A_SIZE = r"of|in|per|de|du|do|el|sera|flies|people|persons|individuals|members|tube|donations"
_NUMBERED = ("no", "num", "number")


def hints_of(header: str) -> frozenset[Hint]:
    """Find what the words of a header hint at. `poolSize` and `pool.size` have two words each."""
    words = _words(header)
    return frozenset(hint for hint in Hint if any(re.fullmatch(hint.value, w) for w in words))


def says_pool_size(header: str) -> bool:
    """Tell `No. in pool` from `Pool No`, which is an id, and from `Household size`."""
    *before, last = _words(header)
    known = "|".join([Hint.SIZE.value, Hint.POOL.value, Hint.TESTED.value, _OF_A_SIZE])
    return not (before and last in _NUMBERED) and all(
        re.fullmatch(known, word) for word in (*before, last)
    )


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header)))
