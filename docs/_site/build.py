"""Build the manual into build/manual/site, and fail on anything that does not render.

    python -m docs._site.build

The pages keep the places that they have in the repository, so one link serves the clone and the
site. Added to them are a page per example and the reference, which follows each `__all__`.
"""

import html
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import difflmi as dl

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
BUILD = ROOT / "build" / "manual"
PAGES = BUILD / "pages"

MODULES = ["lmi", "systems", "regions", "kyp", "periodic", "toeplitz", "synthesis", "io", "plot"]
FENCE = re.compile(r"(^```.*?^```)", re.MULTILINE | re.DOTALL)
SOURCE_LINK = re.compile(r"\]\(([\w./-]+\.py)\)")
# Code that is a public name or a call of one, and is not the text of a link already.
NAME = re.compile(r"(?<![\[`])`(?:dl\.)?([\w.]+)(?:\([^`]*\))?`(?![\]`])")

# What is left in a page if a part of it did not render, or needs the network.
FLAWS = {
    "a formula with an error": r'class="math-core-error"[^>]*>',
    "a stray $": r".{0,40}\$.{0,40}",
    "an example outside a code block": r"<blockquote>\s*<blockquote>\s*<blockquote>\s*.{0,60}",
    "a list or table without a blank line before it": r"<p>(?:(?!</p>)[\s\S])*?\n(?:- |\| ).{0,60}",
    "a file from the network": r'<(?:script|img|link)\b[^>]*(?:src|href)="(?:https?:)?//[^"]*',
}


def public_names() -> dict[str, dict[str, object]]:
    """Per module, such as "difflmi.kyp", its functions and then its classes. Each stands once."""
    modules = {name for name in dl.__all__ if inspect.ismodule(getattr(dl, name))}
    found, seen = {}, list[object]()
    for module in [dl, *(getattr(dl, name) for name in MODULES + sorted(modules - set(MODULES)))]:
        items = {name: getattr(module, name) for name in module.__all__}
        own = [k for k, v in items.items() if not isinstance(v, ModuleType) and v not in seen]
        own.sort(key=lambda name, items=items: (inspect.isclass(items[name]), name.lower()))
        found[module.__name__] = {name: items[name] for name in own}
        seen += items.values()
    return found


def short(path: str) -> str:
    return path.replace("difflmi", "dl", 1)


def reference_page(module: str, items: dict[str, object]) -> str:
    lines = [
        f"# {short(module)}\n",
        inspect.getdoc(sys.modules[module]),
        "\n| name | summary |\n|---|---|",
    ]
    for name, item in items.items():
        summary = " ".join(inspect.getdoc(item).split("\n\n")[0].split())
        summary = re.sub(r"\$[^$]+\$|\|", lambda m: _without_bars(m[0]), summary)
        lines.append(f"| [`{name}`][{module}.{name}] | {summary} |")
    for name in items:
        options = {"heading": f"{short(module)}.{name}", "toc_label": name}
        lines.append(f"\n::: {module}.{name}\n    options: {json.dumps(options)}")
    return "\n".join(lines) + "\n"


def _without_bars(text: str) -> str:
    """A formula or a bar, in a form that does not end the cell of a table."""
    return "&#124;" if text == "|" else text.replace(r"\|", r"\Vert ").replace("|", r"\vert{}")


def source_page(script: Path) -> str:
    name = script.relative_to(ROOT).as_posix()
    picture = ROOT / "docs" / "pictures" / f"{script.stem}.png"
    lines = [f"# {script.name}"]
    if script.parent.name == "examples":
        lines.append(f"In a clone, `python {name}` runs this and saves its figure in `figures/`.")
        if picture.exists():
            lines.append(f"![The figure of {script.name}](../docs/pictures/{picture.name})")
    return "\n\n".join([*lines, f"````python\n{script.read_text('utf-8')}````\n"])


def write(name: str | Path, text: str) -> None:
    (PAGES / name).parent.mkdir(parents=True, exist_ok=True)
    (PAGES / name).write_text(text, "utf-8")


def copy_page(page: Path, targets: dict[str, str]) -> None:
    """Copy a page, and link its public names to the reference and its scripts to their pages."""

    def to_reference(match: re.Match) -> str:
        qualified = match[0].startswith("`dl.") or "." in match[1]
        return (
            f"[{match[0]}][{targets[match[1]]}]" if qualified and match[1] in targets else match[0]
        )

    def to_source(match: re.Match) -> str:
        script = (page.parent / match[1]).resolve()
        write(script.relative_to(ROOT).with_suffix(".md"), source_page(script))
        return f"]({match[1].removesuffix('.py')}.md)"

    def prose(text: str) -> str:
        lines = SOURCE_LINK.sub(to_source, text).split("\n")
        return "\n".join(x if x.startswith("#") else NAME.sub(to_reference, x) for x in lines)

    parts = FENCE.split(page.read_text("utf-8"))
    parts[::2] = map(prose, parts[::2])
    write(page.relative_to(ROOT), "".join(parts))


def gather() -> None:
    """Fill BUILD with the pages and the configuration."""
    shutil.rmtree(BUILD, ignore_errors=True)
    shutil.copytree(ROOT / "docs", PAGES / "docs", ignore=shutil.ignore_patterns("_*", "*.md"))
    shutil.copy(HERE / "style.css", PAGES)

    names = public_names()
    targets = {
        f"{module}.{name}".removeprefix("difflmi."): f"{module}.{name}"
        for module in names
        for name in names[module]
    }
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")]:
        copy_page(page, targets)

    reference = [f"reference/{short(module)}.md" for module in names]
    for page, (module, items) in zip(reference, names.items(), strict=True):
        write(page, reference_page(module, items))
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    examples = [f"{script}.md" for script in re.findall(r"\(\.\./(examples/\w+)\.py\)", gallery)]

    settings = (HERE / "zensical.toml").read_text("utf-8")
    for mark, pages in (('"@examples"', examples), ('"@reference"', reference)):
        settings = settings.replace(mark, ", ".join(map(json.dumps, dict.fromkeys(pages))))
    (BUILD / "zensical.toml").write_text(settings, "utf-8")


def flaws() -> Iterator[str]:
    for name in re.findall(r'"([\w./-]+\.md)"', (BUILD / "zensical.toml").read_text("utf-8")):
        if not (PAGES / name).exists():
            yield f"zensical.toml lists {name}, which does not exist"
    for page in sorted((BUILD / "site").rglob("*.html")):
        text = page.read_text("utf-8")
        text = re.sub(r"(<(code|script)\b[^>]*>).*?</\2>", r"\1", text, flags=re.DOTALL)
        for flaw, pattern in FLAWS.items():
            for found in re.findall(pattern, text):
                yield f"{page.relative_to(BUILD)}: {flaw}: {html.unescape(found)[-160:]!r}"


if __name__ == "__main__":
    gather()
    command = [sys.executable, "-m", "zensical", "build", "--strict"]
    failed = subprocess.run(
        command, cwd=BUILD, env=os.environ | {"PYTHONPATH": str(ROOT)}
    ).returncode
    if (problems := list(flaws())) or failed:
        sys.exit("\n".join([*problems, "The manual has errors."]))
    print(f"The manual is in {BUILD / 'site'}. `make serve` shows it, with its search.")
