"""Remake the tables and figures of the manual's simulation studies.

    python -m studies [NAME ...]

Tables are printed as Markdown; figures go to docs/images.
"""

import argparse
from functools import partial

from studies import (
    contrasts,
    definitions,
    field,
    figures,
    gaps,
    groups,
    imputation,
    lines,
    modification,
    random_designs,
    rates,
    risks,
    scans,
    tables,
    ties,
    tuning,
    weak,
)

ESTIMATORS = [None, "standardized", "aipw"]
# These make their table themselves.
DIRECT = {
    "random": random_designs.random_designs,
    "weak": weak.weak,
    "field": field.field,
    "groups": groups.groups,
    "gaps": gaps.gaps,
    "scan_gaps": gaps.scan_gaps,
    "risks": partial(risks.risks, risks.DESIGNS, ESTIMATORS, runs=200),
    "blind_risks": partial(risks.risks, risks.BLIND, ESTIMATORS, runs=200),
    "crossing": partial(risks.risks, risks.CROSSING, [None]),
    "rare_cause": risks.rare_cause,
    "age_scale": risks.age_scale,
    "rates": rates.rates,
    "contrasts": partial(
        contrasts.false_findings, "contrasts", contrasts.CONTRASTS, runs=500
    ),
    "few_events": partial(contrasts.false_findings, "few_events", contrasts.FEW_EVENTS),
    "rare": partial(contrasts.false_findings, "rare", contrasts.RARE),
    "lines": lines.lines,
    "ties": ties.ties,
    "visits": ties.visits,
    "ph": partial(contrasts.false_findings, "ph", contrasts.PROPORTIONAL),
    "modification": modification.modification,
    "blame": modification.blame,
    "imputation": imputation.imputation,
    "confounded": scans.confounded,
    "tails": partial(scans.tails, scans.NULL, 40),
    "single_tails": partial(scans.tails, scans.ALONE, 30),
    "discoveries": scans.discoveries,
    "early_stop": tuning.early_stop,
    "seeds": tuning.seeds,
}
NAMES = (
    "paper",
    "size",
    "power",
    "coverage",
    "unseen",
    "threshold",
    "subsamples",
    *DIRECT,
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m studies", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--jobs", type=int, default=-1, help="processes")
    arguments = parser.parse_args()
    if unknown := set(arguments.names).difference(NAMES):
        parser.error(f"there is no study {', '.join(sorted(unknown))}")
    for name in arguments.names or NAMES:
        if name in DIRECT:
            table = DIRECT[name](arguments.jobs)
        else:
            study = getattr(definitions, name)(arguments.jobs)
            table = getattr(tables, name)(study)
            print(study.failures.to_string() if len(study.failures) else "No failures.")
            if name == "size":
                cells = study.summary().drop(columns=["warned", "reject_unwarned"])
                cells.round(4).to_csv(figures.SIZE_TABLE)
                figures.heatmaps()
        print(f"\n{name}\n\n{tables.markdown(table)}\n")


if __name__ == "__main__":
    main()
