"""Reference solutions, computed once and confirmed by a second method."""
import json
import shlex
from dataclasses import dataclass
from pathlib import Path

from .cases import Case
from .programs import Build


@dataclass(frozen=True)
class Reference:
    path: Path
    agreement: float  # the distance between the two methods; no smaller error is ever reported

    @property
    def option(self) -> str:
        return f"-reference {shlex.quote(str(self.path))}"


def get_reference(build: Build, folder: Path, case: Case) -> Reference:
    path, record = folder / f"{case.name}.bin", folder / f"{case.name}.json"
    recipe = [case.options.replace(" -set_values", ""), case.reference, case.confirmation]
    if path.exists() and record.exists():
        stored = json.loads(record.read_text())
        if stored["recipe"] == recipe:
            return Reference(path, stored["agreement"])
    print(f"{case.name}: computing the reference", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    record.unlink(missing_ok=True)
    first = build.run_or_stop(case.program, f"{case.options} {case.reference} -save_final {shlex.quote(str(path))}")
    second = build.run_or_stop(case.program, f"{case.options} {case.confirmation} {Reference(path, 0).option}")
    agreement, seconds = second.number("error"), [first.number("seconds"), second.number("seconds")]
    record.write_text(json.dumps({"recipe": recipe, "agreement": agreement, "seconds": seconds}, indent=1))
    print(f"{case.name}: two methods agree to {agreement:.1e}, in {sum(seconds):.0f} s", flush=True)
    return Reference(path, agreement)
