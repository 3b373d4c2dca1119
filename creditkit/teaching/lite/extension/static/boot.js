// Runs in the kernel's worker, in place of pyodide.js. It starts Pyodide, adds our wheels so that no
// notebook needs an install cell, and tells the page how far it has come.

// What nearly every notebook starts with. It is imported while the student reads.
const IMPORTS = {
  NumPy: 'numpy',
  SciPy: 'scipy.stats',
  Matplotlib: 'matplotlib.pyplot',
  pandas: 'pandas',
  'the course': 'creditkit.course, creditkit.explore',
};

const CACHE = '/creditkit-cache'; // a folder that lasts, in the browser's storage
const ENVIRONMENT = {
  MPLBACKEND: 'module://matplotlib_inline.backend_inline',
  MPLCONFIGDIR: `${CACHE}/matplotlib`,
  PYTHONSTARTUP: '/startup.py',
};

const tell = news => postMessage({ creditkit: news });

self.loadPyodide = async ({ pageURL, wheels, megabytes, needed, ...options }) => {
  const plainFetch = self.fetch.bind(self);
  let arrived = 0;
  let waiting = 0;

  async function count(response) {
    const reader = response.body.getReader();
    for (let part; !(part = await reader.read()).done; ) {
      const before = Math.floor(arrived);
      arrived += part.value.length / 1e6;
      if (Math.floor(arrived) === before) continue;
      const done = Math.min(Math.floor(arrived), megabytes);
      tell({ step: `Fetching Python: ${done} of ${megabytes} MB`, share: (0.5 * done) / megabytes });
    }
  }

  // With a checksum, fetch says nothing until a file is whole. So count first, and then verify.
  self.fetch = async (address, { integrity, ...rest } = {}) => {
    waiting++;
    try {
      const response = await plainFetch(address, rest);
      if (!response.ok) throw new Error(response.statusText);
      await count(response.clone());
      if (!--waiting && arrived > megabytes / 2) tell({ step: 'Unpacking Python', share: 0.5 });
      if (!integrity) return response;
      const held = URL.createObjectURL(await response.blob());
      return await plainFetch(held, { integrity }).finally(() => URL.revokeObjectURL(held));
    } catch (error) {
      tell({ failure: `${address} did not arrive whole` }); // Pyodide would only log it
      throw error;
    }
  };

  try {
    importScripts(`${options.indexURL}pyodide.js`); // which replaces this function
  } catch {
    throw new Error(`${options.indexURL} cannot be reached`);
  }
  const [pyodide, start, ...archives] = await Promise.all([
    self.loadPyodide({ ...options, packages: needed, env: ENVIRONMENT }),
    fetch(`${pageURL}extensions/creditkit-tab/static/start.py`).then(response => response.text()),
    ...wheels.map(async name => (await fetch(pageURL + name)).arrayBuffer()),
  ]);
  self.fetch = plainFetch;
  for (const archive of archives) {
    pyodide.unpackArchive(archive, 'wheel', { extractDir: pyodide._api.sitepackages });
  }
  const { FS } = pyodide;
  const globals = pyodide.toPy({});
  const run = code => pyodide.runPython(code, { globals });
  FS.writeFile(ENVIRONMENT.PYTHONSTARTUP, 'get_ipython().Completer.use_jedi = False'); // not fetched
  FS.mkdir(CACHE);
  FS.mount(FS.filesystems.IDBFS, {}, CACHE);
  await new Promise(done => FS.syncfs(true, done)); // if that fails, the start is only slower
  run(`${start}\nuse_cache('${CACHE}')`);
  Object.entries(IMPORTS).forEach(([name, modules], index, all) => {
    tell({ step: `Loading ${name}`, share: 0.6 + (0.35 * index) / all.length });
    run(`import ${modules}`);
  });
  run('patch_libraries()');
  tell({ step: 'Starting the kernel', share: 0.95 });
  // Now, and ever less often, for what the kernel and the notebook import later.
  const keep = wait => FS.syncfs(false, () => wait < 1e6 && setTimeout(keep, wait, 3 * wait));
  keep(3000);
  return pyodide;
};
