// Gives each lecture of the course the class that our styles ask for, a button that wakes it, and
// its slides. Other notebooks get none of these.

export default async function ({ shared, address }) {
  const [jupyter, { ISettingRegistry }, { PageConfig }, { Waker }, { Slides }, { SpareKernel }] = await Promise.all([
    shared('@jupyterlab/notebook'),
    shared('@jupyterlab/settingregistry'),
    shared('@jupyterlab/coreutils'),
    import(address('wake.js')),
    import(address('slides.js')),
    import(address('kernel.js')),
  ]);
  for (const name of ['notebook.css', 'slides.css', 'slide_pictures.css']) {
    const link = Object.assign(document.createElement('link'), { rel: 'stylesheet', href: address(name) });
    document.head.append(link);
  }

  // Notebook 7 takes the arrows for its own shortcuts before a slider or a menu sees them.
  const spareArrows = ({ target, key }) => {
    if (!target.matches?.('.creditkit-lecture .jupyter-widgets :is(.noUi-handle, select)')) return;
    target.toggleAttribute('data-lm-suppress-shortcuts', key.startsWith('Arrow'));
  };
  window.addEventListener('keydown', spareArrows, true);

  const mostAwake = Number(PageConfig.getOption('creditkitMostAwake')) || Infinity; // from server.py

  async function adopt(app, settings, panel) {
    await panel.context.ready;
    const look = () => {
      if (panel.isDisposed || panel.hasClass('creditkit-lecture') || !isLecture(panel)) return;
      panel.addClass('creditkit-lecture');
      const presented = inLectures(panel) || [...panel.model.cells].some(cell => cell.getMetadata('slideshow'));
      new Waker(panel, jupyter, presented ? 'lecture' : 'notebook');
      new Slides(panel, app, settings);
      if (inLectures(panel)) new SpareKernel(panel, app.serviceManager, mostAwake);
    };
    look();
    panel.context.saveState.connect(look); // a lecture that is being written
  }

  return {
    id: 'creditkit:lectures',
    description: 'Wakes and presents the lectures of creditkit.',
    autoStart: true,
    requires: [jupyter.INotebookTracker, ISettingRegistry],
    activate(app, notebooks, settings) {
      notebooks.forEach(panel => adopt(app, settings, panel));
      notebooks.widgetAdded.connect((_, panel) => adopt(app, settings, panel));
    },
  };
}

const inLectures = panel => /(^|\/)lectures\/[^/]*$/.test(panel.context.path);

// It imports the explorers; or it imports creditkit, and lies in a folder of lectures.
function isLecture(panel) {
  const code = [...panel.model.cells].filter(cell => cell.type === 'code');
  const has = pattern => code.some(cell => pattern.test(cell.sharedModel.getSource()));
  return (
    has(/^(from|import) creditkit\.explore\b|^from creditkit import .*\bexplore\b/m) ||
    (inLectures(panel) && has(/^(from|import) creditkit\b/m))
  );
}
