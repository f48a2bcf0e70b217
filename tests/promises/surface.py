"""The public surface of the seisreg that is installed, as a sorted list of facts.

`python -m tests.promises.surface >> tests/promises/released.txt`, run on a release, pins what its manual shows.
All else may change. Keep the facts of earlier releases too, but for those with an upgrade step in the changelog.
"""

import inspect
import json
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import segyio
import typer.main
import xarray

import seisreg
from seisreg.cli.main import app
from seisreg.job.schema import Job
from seisreg.methods.registry import METHODS

ROOT = Path(__file__).parents[2]
PAGES = {"alft": "alft", "crs": "crs", "radon": "radon", "auto": "choosing-a-method", "neighbours": "choosing-a-method"}
ATTRIBUTES = {"job", "version", "format_version", "recipe", "chosen", "offset_step"}  # as docs/outputs.md has them
# The manual shows these only by pointing to another section, which is pinned in its own place, or to a method's page.
BY_REFERENCE = r"job\.target\.headers\.|job\.method\.|(plan|qc)\.recipe\.|radon-\w+\.(keep|reject)\."


def functions():
    for name in seisreg.__all__:
        yield f"name {name}"
        if inspect.isfunction(function := getattr(seisreg, name)):
            for place, argument in enumerate(inspect.signature(function).parameters.values()):
                where = f"at {place}" if argument.kind == argument.POSITIONAL_OR_KEYWORD else argument.kind.description
                yield f"argument {name}({argument.name}) {where}"
                if argument.default is not argument.empty:
                    yield f"optional {name}({argument.name})"


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (f"flag {name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-")


def schema_keys(schema, definitions, path):
    schema = definitions[schema["$ref"].rsplit("/", 1)[1]] if "$ref" in schema else schema
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"job value {path} = {value}"
    for choice in schema.get("anyOf", []) + schema.get("oneOf", []):
        yield from schema_keys(choice, definitions, path)
    for key, inner in schema.get("properties", {}).items():
        yield f"job key {path}.{key}"
        yield from schema_keys(inner, definitions, f"{path}.{key}")


def job_keys():
    for name, model in {"job": Job, **METHODS}.items():
        schema = model.model_json_schema()
        yield from schema_keys(schema, schema.get("$defs", {}), name)


def json_keys(content, path):
    for item in content if isinstance(content, list) else [content]:
        for key, inner in item.items() if isinstance(item, dict) else ():
            yield f"json {path}.{key}"
            if key != "chosen":  # its keys are whatever a method has measured
                yield from json_keys(inner, f"{path}.{key}")


def write_survey(path):
    """Twelve shots into a fixed line of receivers, by segyio alone, so that any release can be asked."""
    shots, receivers = np.divmod(np.arange(12 * 24), 24)
    spec = segyio.spec()
    spec.samples, spec.format, spec.tracecount = 4.0 * np.arange(64), 5, len(shots)
    with segyio.create(path, spec) as file:
        for number, (shot, receiver) in enumerate(zip(shots, receivers, strict=True)):
            file.header[number] = {9: shot + 1, 29: 1, 71: 1, 73: 1000 + 50 * shot, 77: 500, 115: 64, 117: 4000}
            file.header[number].update({81: 1000 + 25 * receiver, 85: 500})
            file.trace[number] = np.sinc((np.arange(64) - 30 - 0.1 * shot) / 2).astype("f4")


def outputs(folder):
    write_survey(survey := str(folder / "survey.sgy"))
    (folder / "wanted.csv").write_text("sx,sy,gx,gy\n1125,500,1300,500\n")
    yield from json_keys(seisreg.scan(survey), "scan")
    for kind, target in {"polar": {}, "input": {}, "traces": {"positions": str(folder / "wanted.csv")}}.items():
        output = {"zarr": str(folder / f"{kind}.zarr"), "survey": str(folder / "survey.zarr")}
        job = {"input": survey, "target": {"kind": kind, **target}, "method": "alft5d", "output": output}
        yield from variables(seisreg.run(job), kind)
    yield from variables(xarray.open_zarr(folder / "survey.zarr"), "survey")
    job["target"], job["output"] = "polar", output | {"zarr": str(folder / "polar.zarr")}
    yield from json_keys(seisreg.plan(job), "plan")
    yield from json_keys(json.loads(json.dumps(seisreg.assess(job, compare="alft6d").scores)), "qc")


def variables(dataset, store):
    yield from (f"variable {store}.{name} {' '.join(array.dims)}" for name, array in dataset.variables.items())
    yield from (f"attribute {store}.{key}" for key in dataset.attrs["seisreg"])


def surface(folder):
    return sorted({*functions(), *commands(), *job_keys(), *outputs(folder)})


def is_in_manual(fact, root=ROOT):
    """Whether the manual shows every name in a fact, as code. Functions and flags are also in their own help."""
    kind, path, value = re.match(r"(job key|job value|\w+) (\S+)(?: = (.*))?", fact).groups()
    if kind not in ("job key", "job value", "json", "variable", "attribute"):
        return True
    if re.match(BY_REFERENCE, path):
        return False
    owner, *names = path.split(".")
    pages = [root / "README.md", *root.glob("docs/**/*.md")]
    if kind == "attribute":
        return names[0] in ATTRIBUTES
    if owner == "scan":  # which the manual describes in words, and only at its top level
        return len(names) == 1
    if family := next((page for prefix, page in PAGES.items() if owner.startswith(prefix)), None):
        pages = [root / f"docs/{family}.md", root / "docs/job-file.md"]
    code = " ".join(span for page in pages for span in re.findall(r"```.*?```|`[^`]+`", page.read_text(), re.DOTALL))
    return all(re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", code) for name in [*names, *filter(None, [value])])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.stdout.writelines(f"{fact}\n" for fact in filter(is_in_manual, surface(Path(scratch))))
