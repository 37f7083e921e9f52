"""Run each script in examples/, and make a page of its docstring, picture, output and code.

The docstring is Markdown, and its first line is the title. NAME.py saves its picture as NAME.png.
`python docs/_extensions/gallery.py` redraws the small pictures that the index shows.
"""

import ast
import contextlib
import io
import os
import re
import runpy
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from front_page import toctree
from PIL import Image
from sphinx.application import Sphinx

import spectrode_fast as sf

PAGE = """\
# {title}

{introduction}

![{title}](/{picture})

```text
{output}
```

Run it with `python docs/examples/{name}`, or {{download}}`download it <{name}>`.

```python
{code}
```
"""


def run(script: Path, folder: Path) -> str:
    """Run a script in the folder, and return what it prints. A result in doubt is an error."""
    output = io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(output), warnings.catch_warnings():
        warnings.simplefilter("error", sf.AccuracyWarning)
        warnings.simplefilter("error", sf.ModelWarning)
        runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    return output.getvalue()


def page(app: Sphinx, script: Path, text: str) -> str:
    folder = Path(app.doctreedir) / "examples"
    folder.mkdir(parents=True, exist_ok=True)
    output = run(script, folder)
    picture = Path(os.path.relpath(folder / f"{script.stem}.png", app.srcdir))

    module = ast.parse(text)
    title, _, introduction = ast.get_docstring(module).partition("\n")
    code = "\n".join(text.splitlines()[module.body[0].end_lineno :])
    return PAGE.format(
        title=title.removesuffix("."),
        introduction=introduction,
        picture=picture.as_posix(),
        output=output.rstrip(),
        name=script.name,
        code=code.strip(),
    )


def rewrite(app: Sphinx, docname: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(docname))
    if path.suffix == ".py":
        source[0] = page(app, path, source[0])
    elif docname == "examples/README":
        scripts = re.findall(r"\]\((\w+)\.py\)", source[0])
        source[0] += toctree(list(dict.fromkeys(scripts)))


def setup(app: Sphinx) -> None:
    plt.switch_backend("agg")
    app.add_source_suffix(".py", "markdown")
    app.connect("source-read", rewrite, priority=400)  # before front_page mends the links


def redraw_thumbnails() -> None:
    examples = Path(__file__).resolve().parent.parent / "examples"
    with tempfile.TemporaryDirectory() as folder:
        for script in examples.glob("*.py"):
            run(script, Path(folder))
            picture = Image.open(Path(folder) / f"{script.stem}.png").convert("RGB")
            picture.thumbnail((560, 400), Image.Resampling.LANCZOS)
            small = picture.quantize(128, Image.Quantize.FASTOCTREE)
            small.save(examples / "images" / f"{script.stem}.png", optimize=True)


if __name__ == "__main__":
    redraw_thumbnails()
