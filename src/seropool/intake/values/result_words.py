"""The built-in words for a test's result, in English, Spanish, Portuguese and French.

To add one, put it under its meaning in RESULT_WORDS, in lower case and without accents: case,
accents, and spaces or hyphens between letters are ignored. The long numbers are SNOMED CT codes.
docs/input.md lists the English words. A word of one lab alone belongs in its survey's config, under
`input.results`.
"""

from seropool.intake.values.vocabulary import word_list

NOT_TESTED = word_list("not tested, not retested, not done, untested, no realizado, non teste")
"""Unusable as a test's result; no retest in the `result` column of specimens."""

RESULT_WORDS = {
    "positive": word_list("""
        positive, pos, +, +ve, 1, true, yes, y, detected, reactive, confirmed, present
        positivo, positiva, detectado, detectada, detectable, reactivo, reactiva, confirmado
        confirmada, si, verdadero, reagente, reativo, detectavel, detetado, sim, verdadeiro
        positif, detecte, detectee, reactif, confirme, confirmee, oui, vrai, 260373001, 10828004
    """),
    "negative": word_list("""
        negative, neg, -, -ve, 0, false, no, n, not detected, non detected, undetected
        undetectable, non reactive, not reactive, not confirmed, absent, negativo, negativa
        no detectado, no detectada, no detectable, indetectable, no reactivo, no reactiva
        no confirmado, falso, nao, nao detectado, nao detectada, nao detectavel, nao detetado
        indetectavel, nao reagente, nao reativo, nao confirmado, negatif, non, non detecte
        non detectee, non reactif, non confirme, faux, 260415000, 260385009
    """),
    "unusable": word_list("""
        unusable, inconclusive, invalid, indeterminate, equivocal, borderline, insufficient
        qns, rejected, failed, inconcluso, no concluyente, invalido, invalida, indeterminado
        indeterminada, dudoso, equivoco, inconclusivo, inconclusiva, duvidoso, non concluant
        invalide, indetermine, douteux, equivoque, ininterpretable, 419984006, 42425007
    """),
    "pending": word_list("pending, in progress, pendiente, pendente, en attente, en cours"),
}

NO_AMPLIFICATION = word_list("undetermined, undet, no ct, no cq, no amp, no amplification")
"""Read only beside a cut-off: negative where low values are positive (a Ct), else unusable."""
