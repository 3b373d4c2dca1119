// Puts a bar over each notebook: how far Python has started, where the work is kept, a button that
// downloads it, and word of a newer version.

import { compare, moveOver } from './editions.js';
import { hasFiles, offerKernel, starts } from './kernel.js';
import { keepPictures, Work } from './work.js';

const KEPT = 'Your work is saved as you type, in this browser only. Download it to keep it safe or hand it in.';
const NOT_KEPT = 'This browser could not save your work. Download it before you leave.';
const NO_FILES =
  'Python cannot see the course’s files here, so progress() forgets and a teacher’s own problems ' +
  'are not checked. Open this page over https, in a window that is not private.';

const element = (tag, properties, ...children) => {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
};
const button = (label, onclick) => element('button', { type: 'button', onclick }, label);
const encoded = path => path.split('/').map(encodeURIComponent).join('/');

export default async function (library) {
  const names = [
    '@jupyterlab/coreutils',
    '@jupyterlab/notebook',
    '@jupyterlite/kernel',
    '@jupyterlite/server',
    '@lumino/widgets',
  ];
  const [{ PageConfig }, { INotebookTracker }, { IKernelSpecs }, { IServiceWorkerManager }, { Widget }] =
    await Promise.all(names.map(library));
  const base = PageConfig.getBaseUrl();
  const needsNumba = JSON.parse(PageConfig.getOption('creditkitPages')); // by published notebook
  document.head.append(element('link', { rel: 'stylesheet', href: new URL('tab.css', import.meta.url) }));

  // The browser's cache must not stand in for a notebook or a key that has been published anew.
  const plainFetch = window.fetch.bind(window);
  window.fetch = (address, options) => {
    if (`${address}`.startsWith(`${base}api/sessions/`)) return Promise.resolve(new Response()); // no server
    const ours = ['files/', 'api/contents/'].some(part => `${address}`.startsWith(base + part));
    return plainFetch(address, ours ? { ...options, cache: 'no-cache' } : options);
  };

  class Bar extends Widget {
    constructor(panel, app, files) {
      super();
      Object.assign(this, { panel, app });
      const { path } = panel.context;
      this.work = new Work(panel, app.serviceManager.contents, () => this.refresh());
      this.meter = element('progress', { ariaLabel: 'Starting Python' });
      this.words = element('span', { role: 'status' });
      const page = path in needsNumba ? encoded(path.replace(/ipynb$/, 'html')) : 'index.html';
      const link = label => element('a', { href: `${base}../${page}` }, label);
      const download = button('Download', () => this.work.download());
      this.rows = element('div', {}, element('p', {}, this.meter, this.words, download, link('Back to the site')));
      this.addClass('creditkit-tab');
      this.node.append(this.rows);
      panel.contentHeader.addWidget(this);
      new ResizeObserver(() => {
        this.node.style.minHeight = `${this.rows.offsetHeight}px`;
        this.parent?.fit();
      }).observe(this.rows);
      panel.sessionContext.kernelChanged.connect(() => this.refresh(), this);
      this.refresh();

      if (needsNumba[path]) {
        this.notice('Part of this notebook needs numba, which a browser tab lacks.', link('Other ways to run it'));
      }
      files.then(seen => seen || this.notice(NO_FILES));
      if (path in needsNumba) this.lookForNewer(path);
    }

    refresh() {
      const kernel = this.panel.sessionContext.session?.kernel;
      this.hasHadKernel ||= Boolean(kernel);
      const start = this.hasHadKernel ? starts.get(kernel?.id) : { step: 'Starting Python', share: 0 };
      const starting = start && !start.failure;
      let text = starting ? `${start.step}… You can read and type meanwhile.` : KEPT;
      if (start?.failure) text = `Python could not start: ${start.failure}. Check your connection, and reload the page.`;
      if (this.work.failed) text = NOT_KEPT;
      if (this.words.textContent !== text) this.words.textContent = text;
      this.words.parentNode.classList.toggle('creditkit-notice', Boolean(start?.failure || this.work.failed));
      Object.assign(this.meter, { hidden: !starting, value: start?.share ?? 0 });
    }

    notice(text, ...actions) {
      const words = element('span', { role: 'status' }, text);
      const row = element('p', { className: 'creditkit-notice' }, words, ...actions);
      row.append(button('Dismiss', () => row.remove()));
      this.rows.append(row);
      return row;
    }

    async lookForNewer(path) {
      const { panel, app } = this;
      const response = await fetch(`${base}files/${encoded(path)}`);
      if (!response.ok) return;
      const published = await response.json();
      const state = await compare(panel, published);
      if (state === 'renewed') this.notice('This is a newer version of the notebook. You had not changed the old one.');
      if (state !== 'behind') return;
      const take = button('Take the new version', async () => {
        row.remove();
        const { kept, copied, answers } = await moveOver(panel, published, app.serviceManager.contents);
        const tally = answers ? ` Cells of yours copied into it: ${copied} of ${answers}.` : '';
        this.notice(
          `This is the new version.${tally} All your earlier work is in “${kept.split('/').at(-1)}”.`,
          button('Open it', () => app.commands.execute('docmanager:open', { path: kept })),
        );
      });
      const row = this.notice('This notebook has a newer version. If you take it, yours is kept beside it.', take);
    }
  }

  return {
    id: 'creditkit-tab:plugin',
    description: 'Starts Python in a browser tab, and keeps a student’s work there.',
    autoStart: true,
    requires: [INotebookTracker, IKernelSpecs, IServiceWorkerManager],
    async activate(app, notebooks, specs, serviceWorker) {
      const bars = () => notebooks.filter(panel => panel.creditkitBar).map(panel => panel.creditkitBar);
      const files = hasFiles(serviceWorker);
      await app.activatePlugin('@jupyterlite/pyodide-kernel-extension:kernel');
      offerKernel(specs, files, () => bars().forEach(bar => bar.refresh()));
      await app.serviceManager.kernelspecs.refreshSpecs();

      // JupyterLite gives two notebooks of one name one session, and an exercise has its lecture's.
      const { contents, sessions } = app.serviceManager;
      const startNew = sessions.startNew.bind(sessions);
      sessions.startNew = (options, more) => startNew({ ...options, name: options.path }, more);

      const save = contents.save.bind(contents);
      const catchUp = () => bars().forEach(bar => bar.work.catchUp());
      contents.save = async (path, model = {}) => {
        if (model.type === 'notebook' && model.content?.cells) keepPictures(model.content);
        const saved = await save(path, model);
        if (model.format === 'base64' && saved.type === 'notebook' && !(model.chunk > 0)) catchUp(); // an upload
        return saved;
      };
      window.addEventListener('focus', catchUp);

      // JupyterLite takes the notebook's name out of the address, and a reload would lose it.
      const remember = () => {
        const path = notebooks.currentWidget?.context.path;
        if (path) history.replaceState(null, '', `?path=${encoded(path.replaceAll('%', '%25'))}`);
      };
      notebooks.currentChanged.connect(remember);
      notebooks.widgetAdded.connect(async (_, panel) => {
        await panel.context.ready;
        panel.creditkitBar = new Bar(panel, app, files);
        panel.context.pathChanged.connect(remember);
        remember();
      });
      // On a phone, the list of files would leave the notebook no room.
      const makeRoom = () => innerWidth < 800 && app.shell.collapseLeft();
      app.restored.then(makeRoom);
      app.commands.commandExecuted.connect((_, { id, result }) => {
        if (id === 'docmanager:show-in-file-browser') result.then(makeRoom);
      });
      if (!new URLSearchParams(location.search).has('path')) {
        const first = Object.keys(needsNumba).find(path => path.startsWith('lectures/'));
        app.restored.then(() => app.commands.execute('docmanager:open', { path: first }));
      }
    },
  };
}
