"""The words that labs use for headers, statuses, totals and months. Results: `result_words.py`.

They are in English, Spanish, Portuguese and French. Accents do not matter.
"""


def word_list(text: str) -> tuple[str, ...]:
    """Split at commas and line ends."""
    return tuple(word.strip() for word in text.strip().replace("\n", ",").split(","))


# Only headers that can hardly mean anything else. `id`, `n`, `site` and `year` can.
HEADER_SYNONYMS = {
    "round": word_list(
        "survey round, round number, round no, round id, wave, ronda, rodada, vague"
    ),
    "lab": word_list("laboratory, lab name, lab code, laboratorio, laboratoire"),
    "assay": word_list("assay name, ensayo, ensaio"),
    "cluster": word_list("cluster id, psu, conglomerado, grappe"),
    "weight": word_list("sampling weight, survey weight, design weight"),
    "date": word_list(
        "collection date, date collected, date of collection, sample date, sampling date, fecha"
    ),
    "pool_id": word_list(
        "pool, pool no, pool number, pool code, pool name, id pool, id del pool, id do pool"
    ),
    "parent_id": word_list("parent, parent pool, parent pool id, retest of"),
    "specimen_id": word_list("sample id, specimen no, specimen number"),
    "pool_size": word_list(
        "size, group size, size of pool, n in pool, num in pool, no in pool, number in pool, "
        "specimens per pool, samples per pool, specimens in pool, samples in pool, n specimens, "
        "num specimens, number of specimens, tamano del pool, tamanho do pool, taille du pool"
    ),
    "result": word_list(
        "results, test result, outcome, interpretation, individual result, retest result, "
        "resultado, resultat"
    ),
    "pool_result": word_list(
        "group result, pooled result, resultado del pool, resultado do pool, resultat du pool"
    ),
    "positive_retests": word_list("retests positive, retest positives, n positive retests"),
    "retests": word_list("n retests, num retests, number of retests, number retested"),
    "pools": word_list(
        "n pools, num pools, no of pools, number of pools, pools tested, total pools"
    ),
    "positive_pools": word_list(
        "pos pools, pools positive, n positive pools, num positive pools, no of positive pools, "
        "number of positive pools, positive, positives, n positive, pools positivos, pools positifs"
    ),
    "count": word_list("population, pop, population size, inhabitants, poblacion, populacao"),
}

# These only shape advice and refusals: nothing is read for bearing one of them.
TESTED_HEADERS = word_list(
    "total, tested, n, ntested, numbertested, totaltested, examined, samples"
)
POSITIVE_HEADERS = word_list("pos, npos, numberpositive, seropositive, reactive, cases, positivos")
CLUSTER_HEADERS = word_list(
    "village, villageid, school, schoolid, ea, household, householdid, hhid"
)
"""Often the sampling unit, the larger first; but too often something else to be read unasked."""
YEAR_HEADERS = word_list("year, yr, ano, anio, anno, annee, jahr")
TIME_HEADERS = (
    *YEAR_HEADERS,
    *word_list(
        "round, surveyround, wave, ronda, rodada, vague, time, period, timeperiod, date, refdate, "
        "referencedate, refyear, referenceyear, censusyear, calendaryear, surveyyear, midyear, "
        "periodo, periode, fecha, quarter, month, week"
    ),
)

CORRECTED = word_list(
    "corrected, correction, amended, corregido, corregida, corrigido, corrigida, corrige, corrigee"
)

CANCELLED = word_list(
    "cancelled, canceled, entered in error, void, voided, deleted, retracted, revoked, withdrawn, "
    "rejected, aborted, cancelado, cancelada, anulado, anulada, rechazado, rechazada, rejeitado, "
    "rejeitada, annule, annulee, rejete, rejetee"
)
"""Statuses of a row that is no result. Spaces, hyphens and underscores do not matter."""

TOTAL = (
    r"(?:grand |sub[ -]?|sous[ -])?(?:totals?|totales|totaux|totaal|sum)(?: g[eé]n[eé]ral| geral)?"
)
EVERYONE = word_list("all, overall, combined, todos, todas, tous, toutes, ensemble, gesamt")
TOTAL_STEMS = (b"tota", b"sum")
"""Every match of TOTAL holds one of these, which are far quicker to look for."""

MONTHS = (
    word_list("january, enero, janeiro, janvier"),
    word_list("february, febrero, fevereiro, fevrier"),
    word_list("march, marzo, marco, mars"),
    word_list("april, abril, avril"),
    word_list("may, mayo, maio, mai"),
    word_list("june, junio, junho, juin"),
    word_list("july, julio, julho, juillet"),
    word_list("august, agosto, aout"),
    word_list("september, septiembre, setembro, septembre"),
    word_list("october, octubre, outubro, octobre"),
    word_list("november, noviembre, novembro, novembre"),
    word_list("december, diciembre, dezembro, decembre"),
)
