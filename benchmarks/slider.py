"""From a key press to the new image in JupyterLab: an explorer beside `interact` on one plot.

    python benchmarks/slider.py [--against CHECKOUT]

`--against` adds the explorer of another version. The variants are interleaved, at a device pixel
ratio of 2. It needs the test dependencies, and Chromium on PATH.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import nbformat
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
from lab_browser import Lab, open_lab

MOVE_COUNT = 60
ROUND_COUNT = 12
SETUP_CELL = """
import matplotlib.pyplot as plt
import numpy as np
from ipywidgets import FloatSlider, interact

import creditkit as ck
from creditkit.explore import Slider, curve, dot, explorer, frame, hline, use_style

use_style()

def draw(ax, elgd):
    rate = np.linspace(0.001, 0.3, 200)
    frame(ax, "LGD rises with the default rate", x="Default rate", y="LGD", ylim=(0, 1))
    lgd = ck.frye_jacobs(rate, pd=0.03, elgd=elgd, rho=0.12)
    hline(ax, elgd, "ELGD")
    curve(ax, rate, lgd, "Frye-Jacobs")
    dot(ax, rate[100], lgd[100], "stress")
    return {"Stress LGD": f"{lgd[100]:.1%}"}
"""
EXPLORER_CELL = 'explorer(elgd=Slider("ELGD", 0.1, 0.9, value=0.1, step=0.01))(draw)'
INTERACT_CELL = """
@interact(elgd=FloatSlider(0.1, min=0.1, max=0.9, step=0.01))
def plot(elgd):
    draw(plt.subplots()[1], elgd)
    plt.show()
"""
# The page measures from the key event to each stage. The first two stages are the arrival of the
# kernel's busy status and of its image.
STAGES = ("begun", "arrived", "loaded", "decoded")
TIMER_SCRIPT = """cell => {
    window.timings = new Promise(done => {
        let start, begun, arrived;
        const session = window.jupyterapp.shell.currentWidget.sessionContext;
        const onMessage = (_, {content, buffers}) => {
            if (start && content.execution_state === 'busy') begun ??= performance.now() - start;
            if (buffers?.length || content.data?.['image/png']) {
                arrived = performance.now() - start;
                session.iopubMessage.disconnect(onMessage);
            }
        };
        session.iopubMessage.connect(onMessage);
        document.addEventListener('keydown', () => start = performance.now(),
            {once: true, capture: true});
        cell.addEventListener('load', event => {
            const loaded = performance.now() - start;
            event.target.decode().finally(
                () => done([begun, arrived, loaded, performance.now() - start]));
        }, {once: true, capture: true});
    });
}"""


def time_moves(lab: Lab, name: str) -> list[list[float]]:
    """Return the milliseconds to each stage, for each move of one round."""
    lab.run_command("docmanager:open", path=f"lectures/{name}.ipynb")
    cell = lab.select_cell(1)
    cell.locator(".noUi-handle").focus()
    times = []
    for _ in range(MOVE_COUNT // ROUND_COUNT):
        lab.page.wait_for_timeout(150)
        cell.evaluate(TIMER_SCRIPT)
        lab.page.keyboard.press("ArrowRight")
        times.append(lab.page.evaluate("window.timings"))
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--density", type=float, default=2, help="device pixel ratio (default: 2)")
    args = parser.parse_args()
    variants = {"explorer": (SETUP_CELL, EXPLORER_CELL), "interact": (SETUP_CELL, INTERACT_CELL)}
    if args.against:
        path_setup = f"import sys\nsys.path.insert(0, {str(args.against.resolve())!r})"
        variants[args.against.resolve().name] = (path_setup + SETUP_CELL, EXPLORER_CELL)
    metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    times: dict[str, list[list[float]]] = {name: [] for name in variants}
    with tempfile.TemporaryDirectory() as directory:
        paths = [Path(directory, f"{name}.ipynb") for name in variants]
        for path, sources in zip(paths, variants.values(), strict=True):
            cells = [nbformat.v4.new_code_cell(source.strip()) for source in sources]
            nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata), path)
        with open_lab(paths, pixel_ratio=args.density) as lab:
            for name in variants:
                lab.run_command("docmanager:open", path=f"lectures/{name}.ipynb")
                lab.wait_for_notebook(f"lectures/{name}.ipynb")
                lab.run_all()
            for _ in range(ROUND_COUNT):
                for name in variants:
                    times[name] += time_moves(lab, name)
    medians = {name: np.nanmedian(np.array(times[name], float), axis=0) for name in variants}
    print(f"{f'Median of {MOVE_COUNT} moves':20}" + "".join(f"{stage:>17}" for stage in STAGES))
    for name, stage_times in medians.items():
        cells = zip(stage_times, stage_times / medians["explorer"], strict=True)
        print(
            f"{name:20}"
            + "".join(f"{milliseconds:7.0f} ms {ratio:5.2f}×" for milliseconds, ratio in cells)
        )


if __name__ == "__main__":
    main()
