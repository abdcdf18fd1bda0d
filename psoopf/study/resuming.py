"""A study under the keys that its folder already uses.

Keys are digests, and another version of psoopf or Python may work out other digests for the same study.
So a study resumes if it means what the folder describes, and then goes on under the folder's keys.
"""

import os
from functools import cache
from pathlib import Path
from typing import Any

from psoopf.core.case import Case
from psoopf.core.errors import InputError
from psoopf.files.reading import read_json
from psoopf.search.algorithm import Algorithm, defaults_of
from psoopf.study.design import Design, functions_digest
from psoopf.study.entries import code_digest
from psoopf.study.identity import alike, meaning
from psoopf.study.record import Job, Record, digest, storable
from psoopf.study.store import RECORD, read_record


def continuing(design: Design, folder: Path) -> Design:
    """`design` with the folder's key for each case and job that the folder has. Nothing is written."""
    if not os.path.exists(folder / RECORD):
        return design
    record, stored = design.record, read_record(folder)
    if len(record.cells) != len(stored.cells):
        return design

    @cache
    def case_key(new: str, old: str) -> str:
        return old if new == old or _is_stored(design.cases[new], old, stored, folder) else new

    cases, facts, jobs, plans, sections = {}, {}, {}, {}, []
    earlier = iter(stored.cells)
    for section in record.experiments:
        cells, claimed = [], {}
        for cell, before in zip(section.cells, earlier, strict=False):
            job, stored_job, plan = record.jobs[cell.job], stored.jobs[before.job], design.plans[cell.job]
            case = claimed[cell.case, job.case] = case_key(job.case, stored_job.case)
            cases[case] = design.cases[job.case]
            facts[case] = stored.cases.get(case) or record.cases[case]
            job = job.model_copy(update={"case": case})
            if not isinstance(plan.method, str):
                job = _as_stored(job, plan.method, stored_job, stored)
            key = before.job if job == stored_job else digest(job.model_dump())
            jobs[key], plans[key] = job, plan
            cells.append(cell.model_copy(update={"job": key}))
        claims = [c.model_copy(update={"case_key": claimed[c.case, c.case_key]}) for c in section.claims]
        sections.append(section.model_copy(update={"cells": cells, "claims": claims}))
    renamed = {"cases": facts, "jobs": jobs, "experiments": sections, "digests": stored.digests}
    return Design(record.model_copy(update=renamed), cases, plans)


def _is_stored(case: Case, key: str, stored: Record, folder: Path) -> bool:
    code, path = functions_digest(case), folder / stored.cases[key].file
    if key == digest([case.document(), code]):
        return True
    if not os.path.isfile(path):
        raise InputError(
            f"{path} is missing, so {case.name} cannot be compared with the case that {folder} was begun "
            "with. Restore the file, or choose another folder."
        )
    document = read_json(path)
    try:
        described = meaning(document)
    except (AttributeError, LookupError, TypeError):
        return False
    # The key vouches for the file, and for the code of a user's objective.
    is_intact = key in (digest([document, code]), digest([described, code]))
    return is_intact and alike(described, meaning(case.document()))


def _as_stored(job: Job, algorithm: Algorithm, stored_job: Job, stored: Record) -> Job:
    """Without the settings that came later and hold their default, and with the folder's digest of code."""
    defaults: dict[str, Any] = {} if job.code else storable(defaults_of(type(algorithm)))
    settings = {
        key: value
        for key, value in job.settings.items()
        if key in stored_job.settings or key not in defaults or value != defaults[key]
    }
    # From Python 3.13 on, the first release took methods that Python adds to a class for the user's code.
    if (
        stored.digests == 1
        and _begun_on(stored) >= (3, 13)
        and (not job.code or stored_job.code == code_digest(algorithm, with_generated=True))
    ):
        job = job.model_copy(update={"code": stored_job.code})
    return job.model_copy(update={"settings": settings})


def _begun_on(stored: Record) -> tuple[int, ...]:
    version = stored.runs[0].get("python", "") if stored.runs else ""
    return tuple(int(part) for part in version.split(".")[:2] if part.isdigit())
