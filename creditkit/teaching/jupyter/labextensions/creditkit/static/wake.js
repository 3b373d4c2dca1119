// A saved explorer is a still picture. This puts a button on each, and under the lecture's first
// cell, that runs the lecture and leaves the reader where they are. Nothing else runs any code.

const WIDGET = 'application/vnd.jupyter.widget-view+json';
const SAYINGS = {
  top: 'Its explorers are still pictures until you do.',
  still: 'This is a still picture. One click makes it live, and you stay here.',
};

export class Waker {
  constructor(panel, jupyter, noun) {
    Object.assign(this, { panel, jupyter, noun, notebook: panel.content });
    this.ran = new Set(); // the cells that this kernel has been given
    this.early = new Map(); // those that failed for want of the cells above, and what to say
    this.opened = new Set(this.code.map(sourceOf));
    this.before = new WeakMap(); // a cell's outputs before it ran
    this.bars = new WeakMap();
    this.progress = this.failure = '';

    const { executionScheduled, executed } = jupyter.NotebookActions;
    const ours = handle => (_, run) => run.notebook === this.notebook && handle(run);
    executionScheduled.connect(ours(run => this.scheduled(run.cell)), panel);
    executed.connect(ours(run => this.finished(run.cell, run.error)), panel);
    panel.sessionContext.kernelChanged.connect((_, { oldValue }) => oldValue && this.sleep());
    panel.sessionContext.statusChanged.connect((_, status) => {
      if (['restarting', 'autorestarting', 'dead'].includes(status)) this.sleep();
    });
    panel.model.contentChanged.connect(() => {
      this.pending ||= setTimeout(() => this.show(), 100);
    }, panel);
    this.show();
  }

  get code() {
    return this.notebook.widgets.filter(cell => cell.model.type === 'code');
  }

  scheduled(cell) {
    if (cell.model.type !== 'code') return;
    this.before.set(cell, cell.model.outputs.toJSON());
    this.ran.add(cell);
    this.early.delete(cell);
    this.failure = '';
  }

  // A cell that was run ahead of its turn says what it needs, and keeps its picture unless it has
  // been edited. A name that no cell above defines is a slip, and its error stays on show.
  finished(cell, error) {
    const name = error?.errorName === 'NameError' && /'([\p{L}\p{N}_]+)'/u.exec(error.errorValue)?.[1];
    const skipped = this.code.slice(0, this.code.indexOf(cell)).filter(other => !this.ran.has(other));
    if (name && skipped.some(other => defines(sourceOf(other), name))) {
      this.ran.delete(cell);
      this.early.set(cell, `This cell needs the cells above it, which have not run yet: “${name}” is not defined.`);
      const outputs = this.before.get(cell);
      if (this.opened.has(sourceOf(cell)) && outputs?.some(hasPicture)) setOutputs(cell, outputs);
    }
    this.show();
  }

  // The widgets have gone with their kernel.
  sleep() {
    if (this.panel.isDisposed) return;
    for (const cell of this.code) {
      const outputs = cell.model.outputs.toJSON();
      const dead = outputs.filter(output => output.metadata?.creditkit && output.data[WIDGET]);
      dead.forEach(output => delete output.data[WIDGET]);
      if (dead.length) setOutputs(cell, outputs);
    }
    this.ran.clear();
    this.show();
  }

  async wake(clicked) {
    const { notebook, panel, code } = this;
    const release = holdInPlace(notebook, clicked);
    try {
      this.progress = 'Starting Python…';
      this.show();
      if (!(await hasKernel(panel.sessionContext))) {
        this.failure = 'There is no kernel. Choose one under Kernel ▸ Change Kernel, and try again.';
        return;
      }
      for (const [index, cell] of code.entries()) {
        this.progress = `Running cell ${index + 1} of ${code.length}…`;
        this.show();
        if (cell.isDisposed) continue;
        cell.node.style.minHeight = `${cell.node.offsetHeight}px`; // it is empty while it runs
        const done = await this.jupyter
          .runCell({
            cell,
            notebook: notebook.model,
            notebookConfig: notebook.notebookConfig,
            sessionContext: panel.sessionContext,
            onCellExecutionScheduled: () => this.scheduled(cell),
            onCellExecuted: ({ error }) => {
              if (error) this.failure = `It stopped at ${error.errorName}: ${error.errorValue}`;
            },
          })
          .catch(() => false);
        setTimeout(() => (cell.node.style.minHeight = ''), 1000); // a widget takes a moment
        if (!done) {
          this.failure ||= 'It was stopped before the end.';
          break;
        }
      }
    } finally {
      this.progress = '';
      this.show();
      setTimeout(release, 2000);
    }
  }

  // Gives each cell the bar that it should have, or none.
  show() {
    this.pending = 0;
    if (this.panel.isDisposed) return;
    const stills = new Map(this.code.filter(cell => !this.ran.has(cell)).map(cell => [cell, stillOf(cell)]));
    const asleep = [...stills.values()].some(Boolean);
    for (const [index, cell] of this.notebook.widgets.entries()) {
      const still = stills.get(cell);
      const state = this.early.has(cell) ? 'early' : still ? 'still' : !index && asleep ? 'top' : '';
      // The bar stands in for the notice that is drawn at the foot of the picture.
      const notice = still?.metadata?.creditkit?.notice / still?.metadata?.['image/png']?.height;
      if (notice) cell.outputArea?.node.style.setProperty('--creditkit-notice', `${100 * notice}%`);
      else cell.outputArea?.node.style.removeProperty('--creditkit-notice');
      if (state) {
        const [button, words] = this.bar(cell).children;
        const text = this.progress || this.failure.slice(0, 200) || this.early.get(cell) || SAYINGS[state];
        button.disabled = Boolean(this.progress);
        if (words.textContent !== text) words.textContent = text;
      } else {
        this.bars.get(cell)?.remove();
      }
    }
  }

  bar(cell) {
    if (!this.bars.has(cell)) {
      const bar = Object.assign(document.createElement('div'), { className: 'creditkit-wake' });
      bar.innerHTML = `<button type="button">▶ Run the ${this.noun}</button><span role="status"></span>`;
      bar.firstChild.onclick = () => {
        cell.node.focus({ preventScroll: true }); // the button is about to go, and the keys with it
        this.wake(cell);
      };
      // Enter on a cell opens its editor.
      bar.onkeydown = event => event.key === 'Enter' && event.stopPropagation();
      this.bars.set(cell, bar);
    }
    const bar = this.bars.get(cell);
    if (cell.node.lastChild !== bar) cell.node.append(bar);
    return bar;
  }
}

// Without a kernel, running a cell only empties it.
async function hasKernel(session) {
  await session.initialize();
  if (session.hasNoKernel) await session.startKernel();
  if (!session.hasNoKernel) await session.ready;
  return !session.hasNoKernel;
}

const sourceOf = cell => cell.model.sharedModel.getSource();

// Whether the code imports, defines or assigns `name`, outside any function.
function defines(code, name) {
  const bindings = /^(?:from|import) (?:[^(\n]*\([^)]*\)|.*)|^(?:def|class) [^(:]+|^(?:for|with) .*|^[^\s#][^=\n]*=(?!=)/gm;
  return (code.match(bindings) ?? []).some(text => text.endsWith('import *') || text.split(/[^\p{L}\p{N}_]+/u).includes(name));
}

const hasPicture = output => Boolean(output.data?.['image/png']);

// The saved output of an explorer. Version 0.1.0 marks none, so there the cell's code tells.
function stillOf(cell) {
  const made = /(?<![\w.])(explorer|Upload)\(/.test(sourceOf(cell));
  const outputs = cell.model.outputs.toJSON();
  return outputs.find(output => output.metadata?.creditkit) ?? (made && outputs.find(hasPicture));
}

function setOutputs(cell, outputs) {
  cell.model.outputs.clear();
  outputs.forEach(output => cell.model.outputs.add(output));
}

// Scrolls along as the cells above grow and shrink, until the function that it returns is called.
function holdInPlace(notebook, cell) {
  const scroller = notebook.outerNode;
  const top = node => node.getBoundingClientRect().top - scroller.getBoundingClientRect().top;
  const inView = ({ node }) => top(node) < scroller.clientHeight && top(node) + node.offsetHeight > 0;
  let depth = top(cell.node) + scroller.scrollTop;
  let frame;
  const follow = () => {
    if (notebook.isDisposed) return;
    if (!cell.isDisposed) scroller.scrollTop += Math.round(top(cell.node) + scroller.scrollTop - depth);
    if (cell.isDisposed || !inView(cell)) cell = notebook.widgets.find(inView) ?? notebook.activeCell;
    depth = top(cell.node) + scroller.scrollTop;
    frame = requestAnimationFrame(follow);
  };
  scroller.style.overflowAnchor = 'none'; // or the browser would make up for the same change
  follow();
  return () => {
    cancelAnimationFrame(frame);
    scroller.style.overflowAnchor = '';
  };
}
