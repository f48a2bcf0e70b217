import re

import pytest

from seisreg.errors import UserError
from seisreg.job.load import load_job
from seisreg.job.schema import Job
from seisreg.methods.registry import METHODS

JOB = {"input": "a.sgy", "method": "alft5d", "output": "b.sgy"}
PYDANTIC = re.compile(r"should|Input |valid |tag|discriminator|instance|tuple|dictionary|function-|constrained|\w\[")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target": {"offsets": [1]}}, "target: needs `kind`, one of polar, ovt, traces, input, infill, near_offsets"),
        (
            {"target": "bins"},
            "target: needs `kind`, one of polar, ovt, traces, input, infill, near_offsets, not 'bins'",
        ),
        ({"target": {"kind": "infill", "factor": 1}}, "target.factor: a factor of 1 adds nothing; give 2 or more"),
        ({"method": {"name": "radon-local", "aperture": 2}}, "method.aperture: needs at least 3, not 2"),
        ({"target": {"kind": "ovt", "offset_x": [1, "x"]}}, "target.offset_x, value 2: needs a number, not 'x'"),
        ({"grid": {"origin": [5]}}, "grid.origin: has too few values; add the rest"),
        ({"grid": {"inlines": 2.5}}, "grid.inlines: needs a whole number, not 2.5"),
        ({"grid": {"inlines_grow": "up"}}, "grid.inlines_grow: needs one of left, right, not 'up'"),
        ({"nmo": True}, "nmo: needs keys with values, as in {key: value}, not true"),
        ({"grid": {"inlines": "s3://key:secret@bucket"}}, "grid.inlines: needs a whole number"),
    ],
)
def test_a_mistake_is_told_in_plain_words(changes, message):
    with pytest.raises(UserError) as refusal:
        load_job(JOB | changes)
    assert str(refusal.value) == f"job: {message}"


def test_no_wrong_value_of_any_key_brings_out_pydantic_s_words():
    sections = [(name, {}, field.annotation) for name, field in Job.model_fields.items()]
    sections += [("method", {"name": name}, method) for name, method in METHODS.items()]
    needed, refusals = {"input": {"files": "a.sgy"}, "output": {"segy": "b.sgy"}}, []
    for wrong in ("x", -1, 1e30, float("nan"), [], [1, 2, 3, 4, 5], [[]], {"a": 1}, {1: 2}, None, True):
        for section, named, model in sections:
            keyed = [needed.get(section, {}) | named | {key: wrong} for key in getattr(model, "model_fields", ())]
            for value in (wrong, *keyed):
                try:
                    load_job(JOB | {section: value})
                except UserError as error:
                    refusals.append(str(error))
    assert len(refusals) > 500
    assert [text for text in set(refusals) if PYDANTIC.search(text)] == []
