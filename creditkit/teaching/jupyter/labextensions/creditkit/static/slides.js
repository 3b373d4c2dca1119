// jupyterlab-deck shows the slide that holds the active cell. This adds keys that go by fragments and
// slides, where the deck's own stop at every cell, and fits each slide to the screen.

// Sizes in pixels of a 1280 × 720 screen. Text goes below SMALL only to save a slide from being cut.
const [TINY, SMALL, BESIDE_PICTURE, LARGE] = [14, 24, 26, 36];
const LOWEST_PICTURE = 270;
const PICTURES = '.jp-RenderedImage img, .creditkit-view > img';
const SCROLLERS = '.jp-RenderedMarkdown, .jp-OutputArea-output, .cm-scroller, mjx-container';
const KEYS = { ArrowRight: 1, ArrowDown: 1, PageDown: 1, ' ': 1, ArrowLeft: -1, ArrowUp: -1, PageUp: -1 };
const BLANK = ['b', 'B', '.']; // what a clicker sends for a blank screen
const DECK = '@deathbeds/jupyterlab-deck:plugin';

export class Slides {
  constructor(panel, app, settings) {
    Object.assign(this, { panel, app, settings, commands: app.commands, notebook: panel.content });
    this.changes = new MutationObserver(() => this.fitSoon());
    new MutationObserver(() => {
      if (panel.hasClass('jp-Deck') !== Boolean(this.show)) this.show ? this.stop() : this.start();
    }).observe(panel.node, { attributeFilter: ['class'] });
    panel.disposed.connect(() => {
      if (!this.show) return;
      this.show.abort();
      this.commands.execute('deck:stop');
    });
  }

  start() {
    this.show = new AbortController();
    document.body.classList.add('creditkit-presenting');
    this.show.signal.onabort = () => document.body.classList.remove('creditkit-presenting', 'creditkit-blank');
    const listen = (target, type, handle) =>
      target.addEventListener(type, handle, { capture: true, signal: this.show.signal });
    listen(window, 'keydown', event => this.press(event));
    listen(window, 'click', event => this.clickRemote(event));
    listen(this.notebook.node, 'dblclick', event => event.target.closest('.jp-MarkdownCell') && event.stopPropagation());
    listen(window, 'resize', () => this.fitSoon());
    listen(this.notebook.node, 'load', () => this.fitSoon());
    listen(this.notebook.node, 'pointerdown', () => (this.pointed = true));
    listen(document.fonts, 'loadingdone', () => this.fitSoon());
    this.changes.observe(this.notebook.node, { childList: true, subtree: true });
    this.notebook.activeCellChanged.connect(this.follow, this);
    this.last = -1;
    this.notebook.mode = 'command';
    this.follow();
    this.leaveNoTrace(this.show.signal);
  }

  // The deck saves "active" in the user's settings. If the browser's tab is then closed, the next
  // notebook opens as slides. So the saved copy is put back at once, and only the page knows.
  async leaveNoTrace(signal) {
    const deck = await this.settings.load(DECK);
    const unsave = () => {
      if (signal.aborted) return deck.changed.disconnect(unsave);
      if (deck.user.active) this.app.serviceManager.settings.save(DECK, JSON.stringify({ ...deck.user, active: false }));
    };
    deck.changed.connect(unsave);
    unsave();
  }

  stop() {
    this.show.abort();
    this.show = null;
    this.changes.disconnect();
    this.notebook.activeCellChanged.disconnect(this.follow, this);
    this.all('details[data-unfolded]').forEach(answer => {
      answer.open = false;
      delete answer.dataset.unfolded;
    });
    this.all('.creditkit-room input').forEach(input => tell(input, ''));
    this.notebook.widgets.forEach(cell => delete cell.node.dataset.slide);
    const steps = this.steps();
    const first = steps.find(step => step.slide === steps[this.last]?.slide);
    if (first) keepInView(this.notebook, first.cells[0], steps[this.last].cells[0]);
  }

  all(selector, cells = this.notebook.widgets) {
    return cells.flatMap(cell => [...cell.node.querySelectorAll(selector)]);
  }

  // One step for each key press: the number of its slide, and the index of its first cell.
  steps() {
    const steps = [];
    this.notebook.widgets.forEach((cell, index) => {
      const type = cell.model.getMetadata('slideshow')?.slide_type;
      const slide = steps.at(-1)?.slide ?? 0;
      if (type === 'skip' || type === 'notes' || cell.model.getMetadata('jupyterlab-deck')?.layer) return;
      if (!slide || type === 'slide' || type === 'subslide') steps.push({ slide: slide + 1, index, cells: [] });
      else if (type === 'fragment') steps.push({ slide, index, cells: [] });
      steps.at(-1).cells.push(cell);
    });
    return steps;
  }

  // A click on the explorer makes it the active cell, which must not put the answer away again.
  follow() {
    const steps = this.steps();
    const active = Math.max(0, steps.findLastIndex(step => step.index <= this.notebook.activeCellIndex));
    const stays = this.pointed && steps[this.last]?.slide === steps[active]?.slide;
    this.last = stays ? Math.max(this.last, active) : active;
    this.fit();
  }

  go(direction) {
    const step = this.steps()[this.last + direction];
    if (!step) return;
    this.pointed = false;
    this.notebook.deselectAll();
    this.notebook.activeCellIndex = step.index;
    this.follow();
    this.notebook.activeCell.node.focus({ preventScroll: true });
  }

  // A control that was reached with Tab keeps the arrows and Space. One that was touched with the
  // pointer keeps only ↑ and ↓, so that the presenter goes on without a click elsewhere.
  press(event) {
    const { key, target } = event;
    if (key === 'Tab') return (this.pointed = false);
    if (target !== document.body && !target.closest('.jp-Deck, .jp-Deck-Remote')) return;
    if (target.closest('.cm-editor, textarea, input:not([type=file])')) return;
    const plain = !(event.ctrlKey || event.altKey || event.metaKey);
    const control = target.closest('.jp-Cell :is(.noUi-handle, select, button, summary)');
    const blank = document.body.classList.contains('creditkit-blank');
    document.body.classList.toggle('creditkit-blank', !blank && plain && BLANK.includes(key));
    if (key === 'Escape' && !blank) return this.commands.execute('deck:stop');
    if (blank || !plain || !KEYS[key]) {
      // JupyterLab's shortcuts would insert, cut and merge cells out of sight. The browser's still
      // work, but for F5, which is a clicker's key to start a show.
      const harmless = plain ? control && /^(Home|End)$/.test(key) : !event.altKey && /^(s|Enter)$/.test(key);
      if (!harmless) event.stopPropagation();
      if (plain && (blank || key === 'F5')) event.preventDefault();
      return;
    }
    if (control && !key.startsWith('Page') && (!this.pointed || /Up|Down/.test(key))) {
      if (key === ' ' ? !control.matches('.noUi-handle') : control.matches('.noUi-handle, select')) return;
    }
    event.preventDefault();
    event.stopPropagation();
    this.go(key === ' ' && event.shiftKey ? -1 : KEYS[key]);
  }

  clickRemote(event) {
    const arrow = event.target.closest?.('[class*=jp-deck-mod-direction-]');
    if (!arrow) return;
    event.stopPropagation();
    this.go(/forward|down/.test(arrow.className) ? 1 : -1);
  }

  fitSoon() {
    this.frame ||= requestAnimationFrame(() => {
      this.frame = 0;
      if (this.show && !this.panel.isDisposed) this.fit();
    });
  }

  // Marks the cells of the slide. Text that is still to come has its place kept, so that nothing
  // moves when it comes; a picture that is still to come has none, so that a question stands large.
  arrange() {
    const steps = this.steps();
    const states = new Map();
    for (const [place, step] of steps.entries()) {
      if (step.slide !== steps[this.last]?.slide) continue;
      if (place > this.last && this.all(PICTURES, step.cells).length) break;
      step.cells.forEach(cell => states.set(cell, place > this.last ? 'coming' : 'shown'));
    }
    // The lectures of version 0.1.0 have no fragments and no tags, and were laid out with their code.
    const older =
      steps.length === steps.at(-1)?.slide &&
      this.notebook.widgets.some(cell => cell.model.sharedModel.getSource().startsWith('**Explain.**'));
    for (const cell of this.notebook.widgets) {
      const code = older || cell.model.getMetadata('tags')?.includes('show-code');
      const state = states.has(cell) ? states.get(cell) + (code ? ' code' : '') : 'off';
      if (cell.node.dataset.slide !== state) cell.node.dataset.slide = state;
    }
    return [...states.keys()];
  }

  // The largest text that fits; then pictures take the room that is left.
  fit() {
    const cells = this.arrange();
    if (!cells.length) return;
    for (const answer of this.all('details.explain:not([open])', cells)) {
      answer.open = true;
      answer.dataset.unfolded = '';
    }
    // "$N$ = 1,000" is one formula too, though half of it is text.
    for (const { nextSibling: rest } of this.all('mjx-container', cells)) {
      if (/^ [=≈<>] /.test(rest?.data)) rest.replaceData(0, 3, `\u00a0${rest.data[1]}\u00a0`);
    }
    const sheet = this.notebook.viewportNode;
    const unit = Math.min(innerWidth / 1280, innerHeight / 720);
    const set = (name, size) => sheet.style.setProperty(`--creditkit-${name}`, `${size * unit}px`);
    const spare = () => (innerHeight - sheet.offsetHeight) / unit;
    const pictures = this.all(PICTURES, cells);
    // A slider's new picture changes no size, and its time is precious.
    const layout = () => [innerWidth, innerHeight, sheet.offsetHeight, pictures.length, ...cells.map(cell => cell.model.id)].join();
    const cut = () => this.all(SCROLLERS, cells).some(node => node.clientWidth && node.scrollWidth > node.clientWidth + 2);
    if (layout() !== this.fitted || cut()) {
      set('slack', 0);
      let picture = LOWEST_PICTURE / Math.max(1, pictures.length);
      set('picture', picture);
      // What must be left over: a margin around plain text, or the room for a taller picture.
      const wanted = size => (size <= SMALL ? 0 : pictures.length ? 170 : 40);
      let size = pictures.length ? BESIDE_PICTURE : LARGE;
      while ((set('text', size), size > TINY && (spare() < wanted(size) || cut()))) size -= size > SMALL ? 2 : 1;
      // More than once, as a picture may be lower than the key numbers beside it.
      for (let round = 0; pictures.length && round < 4 && spare() >= 1; round++) {
        const tallest = Math.max(...pictures.map(image => image.parentNode.offsetHeight - 4)) / unit;
        set('picture', (picture = Math.max(picture + spare() / pictures.length, tallest)));
      }
      if (spare() < 0 && pictures.length) set('picture', picture + spare() / pictures.length);
      set('slack', Math.max(0, 0.4 * spare()));
      this.fitted = layout();
    }
    for (const explorer of this.all('.creditkit-explorer', cells)) {
      const [image, input] = ['.creditkit-view > img', '.creditkit-room input'].map(part => explorer.querySelector(part));
      const pixels = side => Math.ceil(side * devicePixelRatio);
      if (image?.clientWidth && input) tell(input, `${pixels(image.clientWidth)}x${pixels(image.clientHeight)}`);
    }
  }
}

// The page opens where the slides were left: at `first`, or as near as leaves `last` in view. The
// cells above go on changing size for a while, so this holds until the reader does something.
function keepInView(notebook, first, last) {
  const scroller = notebook.outerNode;
  const held = new AbortController();
  const release = () => held.abort();
  const follow = () => {
    if (held.signal.aborted || first.isDisposed || last.isDisposed || notebook.parent.hasClass('jp-Deck')) return release();
    const [view, start, end] = [scroller, first.node, last.node].map(node => node.getBoundingClientRect());
    scroller.scrollTop += Math.round(Math.min(end.top, Math.max(start.top, end.bottom - view.height)) - view.top);
    requestAnimationFrame(follow);
  };
  for (const type of ['wheel', 'pointerdown', 'keydown']) {
    window.addEventListener(type, event => event.key === 'Escape' || release(), { capture: true, signal: held.signal });
  }
  notebook.activeCellChanged.connect(release);
  held.signal.onabort = () => notebook.activeCellChanged.disconnect(release);
  setTimeout(release, 10_000);
  follow();
}

// Types into an explorer's hidden field. The kernel then draws the picture at that size.
function tell(input, room) {
  if (input.value === room) return;
  input.value = room;
  input.dispatchEvent(new Event('input', { bubbles: true }));
}
