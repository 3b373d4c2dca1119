"""Present lectures in JupyterLab, and report each slide that breaks a rule of docs/classroom.md.

    python tests/helpers/slide_check.py lectures/05_frye_jacobs.ipynb --pictures slides

Each slide is measured with all its fragments shown, at 1280 × 720 and at 1920 × 1080. The explorers
are live. Other cells show their saved outputs, so run `creditkit build` first.
"""

import argparse
import io
import re
from dataclasses import dataclass
from pathlib import Path

import nbformat
from contact_sheets import write_sheets
from lab_browser import HEIGHT, PANEL, WIDTH, open_lab
from lecture_runner import find_required_cells
from PIL import Image

SCREENS = [(WIDTH, HEIGHT), (1920, 1080)]

# Waits until the slide has its text, maths and images and its layout is stable; then measures it,
# in pixels of a 1280 × 720 screen.
MEASURE_SLIDE_SCRIPT = f"""async () => {{
    const notebook = {PANEL}.content;
    const unit = innerHeight / {HEIGHT};
    const shown = () => notebook.widgets.filter(cell => cell.node.matches('[data-slide~=shown]'));
    const all = selector => shown().flatMap(cell => [...cell.node.querySelectorAll(selector)])
        .filter(node => node.checkVisibility());
    const bottom = () => notebook.viewportNode.offsetHeight;
    const rawMaths = () => all('.jp-RenderedMarkdown').some(node => {{
        const prose = node.cloneNode(true);
        prose.querySelectorAll('code, mjx-container').forEach(part => part.remove());
        return prose.textContent.includes('$');
    }});
    const width = image => Math.min(image.clientWidth,
        image.clientHeight * image.naturalWidth / image.naturalHeight);
    const loading = () => shown().some(cell => cell.isPlaceholder()) || rawMaths()
        || document.fonts.status !== 'loaded'
        || all('.jp-RenderedMarkdown').some(node => !node.childElementCount)
        || all('img').some(image => !image.complete)
        || all('.creditkit-view > img').some(image => image.naturalWidth !== image.clientWidth
            || image.naturalHeight > image.clientHeight);
    const deadline = performance.now() + 60000;
    for (let still = 0; still < 2 && performance.now() < deadline;) {{
        const last = bottom();
        await new Promise(loading() ? done => setTimeout(done, 50) : requestAnimationFrame);
        still = !loading() && bottom() === last ? still + 1 : 0;
    }}
    const scrollers = '.jp-RenderedMarkdown, .jp-OutputArea-output, .cm-scroller, mjx-container';
    const texts = all('p, li, td, th, pre, .cm-line, .widget-label, .widget-readout, b');
    const images = all('img');
    const slack = parseFloat(notebook.viewportNode.style.getPropertyValue('--creditkit-slack'));
    const toPixels = size => Math.round(size / unit);
    return {{
        cells: shown().map(cell => notebook.widgets.indexOf(cell)),
        height: toPixels(bottom() - slack),
        font_size: toPixels(Math.min(99,
            ...texts.map(n => parseFloat(getComputedStyle(n).fontSize)))),
        overflow_width: toPixels(Math.max(0, ...all(scrollers).filter(node => node.clientWidth)
            .map(node => node.scrollWidth - node.clientWidth))),
        image_width: toPixels(Math.min(innerWidth, ...images.map(width))),
        image_scale: Math.max(0, ...images.map(image => width(image) / image.naturalWidth)),
        code: all('.jp-CodeCell .jp-InputArea-editor').map(
            node => shown().find(cell => cell.node.contains(node)).model.sharedModel.getSource()),
        has_wrapped_math: all('mjx-container:not([display])').some(node => {{
            const lines = [...node.getClientRects()].map(box => box.top);
            return Math.max(...lines) - Math.min(...lines) > 10;
        }}),
        has_math_error: rawMaths() || all('mjx-merror, mjx-mtext[style*="red"]').length > 0,
    }};
}}"""


@dataclass
class Slide:
    """A slide with all its fragments shown. Sizes are in pixels of a 1280 × 720 screen."""

    number: int
    title: str
    screen_width: int
    cells: list[int]
    height: int
    font_size: int
    overflow_width: int
    image_width: int
    image_scale: float
    code: list[str]
    has_wrapped_math: bool
    has_math_error: bool
    screenshot: Image.Image | None = None

    @property
    def errors(self):
        checks = {
            f"it fits only with text of {self.font_size} px": self.font_size < 24,
            f"{self.height - HEIGHT} px too tall": self.height > HEIGHT + 1,
            f"{self.overflow_width} px too wide": self.overflow_width > 2,
            f"{1 - self.height / HEIGHT:.0%} empty": self.height < HEIGHT / 2,
            f"its image is only {self.image_width} px wide": self.image_width < 0.55 * WIDTH,
            f"its image is blurred, at {self.image_scale:.1f} times": self.image_scale > 1.1,
            "its code prints": any(re.search(r"\bprint\(", code) for code in self.code),
            "a formula breaks across lines": self.has_wrapped_math,
            "its maths does not render": self.has_math_error,
        }
        return [message for message, has_failed in checks.items() if has_failed]

    def __str__(self):
        sizes = f"text {self.font_size} px, {self.height / HEIGHT:4.0%} full"
        if self.code:
            sizes += ", code"
        errors = f"   <-- at {self.screen_width}: {', '.join(self.errors)}" if self.errors else ""
        return f"{self.number:3}  cell {self.cells[0]:3}  {sizes:28} {self.title:.45}{errors}"


def present_lecture(lab, path, screens=SCREENS, take_screenshots=False):
    """Open the lecture at `path`, press → until its end on each screen, and return its slides."""
    cells = nbformat.read(lab.course / path, as_version=4).cells
    slide_types = [cell.metadata.get("slideshow", {}).get("slide_type") for cell in cells]
    included_indices = [
        index for index, slide_type in enumerate(slide_types) if slide_type not in ("skip", "notes")
    ]
    start_indices = [
        index
        for index in included_indices
        if slide_types[index] == "slide" or index == included_indices[0]
    ]
    lab.open_notebook(path)
    lab.run_cells(find_required_cells(cells))
    lab.start_slides()
    slides = []
    for width, height in screens:
        lab.page.set_viewport_size({"width": width, "height": height})
        lab.page.evaluate(f"{PANEL}.content.activeCellIndex = {start_indices[0]}")
        for number, (start, end) in enumerate(
            zip(start_indices, [*start_indices[1:], len(cells)], strict=True)
        ):
            for _ in range(slide_types[start:end].count("fragment")):
                lab.page.keyboard.press("ArrowRight")
            title = cells[start].source.partition("\n")[0]
            slide = Slide(number + 1, title, width, **lab.page.evaluate(MEASURE_SLIDE_SCRIPT))
            slides.append(slide)
            if slide.cells != [index for index in included_indices if start <= index < end]:
                raise RuntimeError(f"{path}: the arrow key showed cells {slide.cells} for {title}")
            if take_screenshots:
                jpeg = lab.page.screenshot(type="jpeg", quality=90, animations="disabled")
                slide.screenshot = Image.open(io.BytesIO(jpeg))
            lab.page.keyboard.press("ArrowRight")
    lab.run_command("deck:stop")
    lab.page.set_viewport_size({"width": WIDTH, "height": HEIGHT})
    return slides


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("lectures", nargs="+", type=Path)
    parser.add_argument(
        "--pictures", dest="sheet_directory", type=Path, help="a directory for contact sheets"
    )
    parser.add_argument("--quick", action="store_true", help="only at 1280 × 720")
    args = parser.parse_args()
    screens = SCREENS[:1] if args.quick else SCREENS
    failure_count = 0
    with open_lab(args.lectures) as lab:
        for lecture in args.lectures:
            slides = present_lecture(
                lab, f"lectures/{lecture.name}", screens, bool(args.sheet_directory)
            )
            small_screen_slides = [slide for slide in slides if slide.screen_width == WIDTH]
            large_screen_failures = [
                slide
                for slide in slides
                if slide.errors and not small_screen_slides[slide.number - 1].errors
            ]
            print(lecture.name, *small_screen_slides, *large_screen_failures, sep="\n")
            failure_count += len({slide.number for slide in slides if slide.errors})
            for width, _ in screens if args.sheet_directory else []:
                tiles = [
                    (f"{slide.number}  {', '.join(slide.errors)}", slide.screenshot)
                    for slide in slides
                    if slide.screen_width == width
                ]
                print(
                    *write_sheets(tiles, args.sheet_directory / f"{lecture.stem}-{width}"), sep="\n"
                )
    print(f"Slides with an error: {failure_count}")
    return int(failure_count > 0)


if __name__ == "__main__":
    raise SystemExit(main())
