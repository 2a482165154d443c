"""Results that are never lost or half-written, on file systems with no locks and no atomic rename.

    stages/STAGE/KEY-RUN/           a stage's tables, then its manifest.json
    campaigns/NAME/SEQUENCE-RUN.KIND.json   a run's manifest, which names its stages
    history/NAME/RUN.parquet        a campaign's answers, which outlive their runs
    consent/NAME/                   who has said yes or no, and who may be approached
    receipts/DIGEST                 an export that may be replaced while it is unchanged
    work/RUN/                       a running job's lease and scratch space

Every file is written once, under a name that only its run uses. A manifest that a killed run left cut short is
not valid JSON, and counts as absent.
"""
