"""The words that labs use, in English, Spanish, Portuguese and French. Accents do not matter."""


def _words(text: str) -> tuple[str, ...]:
    return tuple(word.strip() for word in text.split(","))


# Only headers that can hardly mean anything else. `id`, `n`, `site` and `year` can.
HEADER_SYNONYMS = {
    "round": _words("survey round, round number, round no, round id, wave, ronda, rodada, vague"),
    "lab": _words("laboratory, lab name, lab code, laboratorio, laboratoire"),
    "assay": _words("assay name, ensayo, ensaio"),
    "cluster": _words("cluster id, psu, conglomerado, grappe"),
    "weight": _words("sampling weight, survey weight, design weight"),
    "date": _words(
        "collection date, date collected, date of collection, sample date, sampling date, fecha"
    ),
    "pool_id": _words(
        "pool, pool no, pool number, pool code, pool name, id pool, id del pool, id do pool"
    ),
    "parent_id": _words("parent, parent pool, parent pool id, retest of"),
    "specimen_id": _words("sample id, specimen no, specimen number"),
    "pool_size": _words(
        "size, group size, size of pool, n in pool, num in pool, no in pool, number in pool, "
        "specimens per pool, samples per pool, specimens in pool, samples in pool, n specimens, "
        "num specimens, number of specimens, tamano del pool, tamanho do pool, taille du pool"
    ),
    "result": _words(
        "results, test result, outcome, interpretation, individual result, retest result, "
        "resultado, resultat"
    ),
    "pool_result": _words(
        "group result, pooled result, resultado del pool, resultado do pool, resultat du pool"
    ),
    "positive_retests": _words("retests positive, retest positives, n positive retests"),
    "retests": _words("n retests, num retests, number of retests, number retested"),
    "pools": _words("n pools, num pools, no of pools, number of pools, pools tested, total pools"),
    "positive_pools": _words(
        "pos pools, pools positive, n positive pools, num positive pools, no of positive pools, "
        "number of positive pools, positive, positives, n positive, pools positivos, pools positifs"
    ),
    "count": _words("population, pop, population size, inhabitants, poblacion, populacao"),
}

NOT_TESTED = _words("not tested, not retested, not done, untested, no realizado, non teste")
RESULT_WORDS = {
    "positive": _words(
        "positive, pos, +, +ve, 1, true, yes, y, detected, reactive, confirmed, present, "
        "positivo, positiva, detectado, detectada, detectable, reactivo, reactiva, confirmado, "
        "confirmada, si, verdadero, reagente, reativo, detectavel, detetado, sim, verdadeiro, "
        "positif, detecte, detectee, reactif, confirme, confirmee, oui, vrai, 260373001, 10828004"
    ),
    "negative": _words(
        "negative, neg, -, -ve, 0, false, no, n, not detected, non detected, undetected, "
        "undetectable, non reactive, not reactive, not confirmed, absent, negativo, negativa, "
        "no detectado, no detectada, no detectable, indetectable, no reactivo, no reactiva, "
        "no confirmado, falso, nao, nao detectado, nao detectada, nao detectavel, nao detetado, "
        "indetectavel, nao reagente, nao reativo, nao confirmado, negatif, non, non detecte, "
        "non detectee, non reactif, non confirme, faux, 260415000, 260385009"
    ),
    "unusable": _words(
        "unusable, inconclusive, invalid, indeterminate, equivocal, borderline, insufficient, "
        "qns, rejected, failed, inconcluso, no concluyente, invalido, invalida, indeterminado, "
        "indeterminada, dudoso, equivoco, inconclusivo, inconclusiva, duvidoso, non concluant, "
        "invalide, indetermine, douteux, equivoque, ininterpretable, 419984006, 42425007"
    ),
    "pending": _words("pending, in progress, pendiente, pendente, en attente, en cours"),
}
NO_AMPLIFICATION = _words("undetermined, undet, no ct, no cq, no amp, no amplification")

MISSING_MARKS = ("NA", "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "None", "<NA>", "\\N")
"""What software writes for an empty cell. As a label, `NA` is a label."""

CORRECTED = _words(
    "corrected, correction, amended, corregido, corregida, corrigido, corrigida, corrige, corrigee"
)

TOTAL = (
    r"(?:grand |sub[ -]?|sous[ -])?(?:totals?|totales|totaux|totaal|sum)(?: g[eé]n[eé]ral| geral)?"
)
EVERYONE = _words("all, overall, combined, todos, todas, tous, toutes, ensemble, gesamt")
TOTAL_STEMS = (b"tota", b"sum")

MONTHS = (
    _words("january, enero, janeiro, janvier"),
    _words("february, febrero, fevereiro, fevrier"),
    _words("march, marzo, marco, mars"),
    _words("april, abril, avril"),
    _words("may, mayo, maio, mai"),
    _words("june, junio, junho, juin"),
    _words("july, julio, julho, juillet"),
    _words("august, agosto, aout"),
    _words("september, septiembre, setembro, septembre"),
    _words("october, octubre, outubro, octobre"),
    _words("november, noviembre, novembro, novembre"),
    _words("december, diciembre, dezembro, decembre"),
)
