// Keeps a notebook in the browser's storage as it changes, and downloads it.

const WIDGET = 'application/vnd.jupyter.widget-view+json';

// A widget lasts only as long as its kernel, so an explorer is kept as its picture.
export function keepPictures(notebook) {
  for (const output of notebook.cells.flatMap(cell => cell.outputs ?? [])) {
    if (output.metadata?.creditkit) delete output.data?.[WIDGET];
  }
  return notebook;
}

export class Work {
  constructor(panel, contents, changed) {
    Object.assign(this, { panel, contents, changed, context: panel.context });
    this.saved = this.cells();
    this.failed = false;
    const soon = () => (this.timer ||= setTimeout(() => this.save(), 250));
    panel.model.contentChanged.connect(soon, panel);
    panel.model.stateChanged.connect(soon, panel);
  }

  cells() {
    return JSON.stringify(this.panel.model.toJSON().cells);
  }

  async save() {
    const { context, panel } = this;
    while (!panel.isDisposed) {
      const cells = this.cells();
      if (cells === this.saved) {
        // To open a notebook changes its metadata. That is no work, and needs no copy of its own.
        panel.model.dirty = false;
        break;
      }
      this.failed = await context.save().then(() => false, () => true);
      if (this.failed) break;
      this.saved = cells;
      Work.asked ??= navigator.storage?.persist?.(); // not to be evicted when the disk runs low
    }
    this.timer = 0;
    this.changed();
  }

  // Takes up what an upload or another tab has saved, so that this one does not write over it.
  async catchUp() {
    const { context } = this;
    const stored = await this.contents.get(context.path, { content: false });
    if (this.timer || this.cells() !== this.saved) return;
    if (stored.last_modified === context.contentsModel.last_modified) return;
    this.timer = true;
    await context.revert().finally(() => (this.timer = 0));
    this.saved = this.cells();
  }

  // From the screen and not from the storage, so that it works when saving does not.
  download() {
    const text = `${JSON.stringify(keepPictures(this.panel.model.toJSON()), null, 1)}\n`;
    const href = URL.createObjectURL(new Blob([text], { type: 'application/x-ipynb+json' }));
    const download = this.context.path.split('/').at(-1);
    Object.assign(document.createElement('a'), { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}
