// Offers Pyodide's kernel under the name that the notebooks ask for, and follows its start.

const RELOADED = 'creditkit-reloaded';

// By kernel ID, while it starts: {step, share}, or {failure}.
export const starts = new Map();

// Whether Python can see the course's files. It reads them through the service worker.
export async function hasFiles(serviceWorker) {
  const workers = navigator.serviceWorker;
  if (!workers || !(await serviceWorker.ready.then(() => true, () => false))) return false;
  await workers.ready;
  if (!workers.controller) {
    await new Promise(resolve => {
      workers.addEventListener('controllerchange', resolve);
      setTimeout(resolve, 3000);
    });
  }
  if (workers.controller) {
    sessionStorage.removeItem(RELOADED);
  } else if (!sessionStorage.getItem(RELOADED)) {
    // A forced reload bypasses the service worker, and a plain one brings it back.
    sessionStorage.setItem(RELOADED, 'yes');
    location.reload();
  }
  return Boolean(workers.controller);
}

export function offerKernel(specs, files, changed) {
  const spec = specs.specs.kernelspecs.python;
  const start = specs.factories.get('python');
  specs._specs.delete('python');
  specs.register({
    spec: { ...spec, name: 'python3', display_name: 'Python 3' },
    async create({ sendMessage, ...options }) {
      await files; // or the first kernel would start without them
      const kernel = await start({ ...options, sendMessage: message => sendMessage(tidy(message)) });
      const note = news => {
        if (starts.get(kernel.id)?.failure) return;
        if (news) starts.set(kernel.id, news);
        else starts.delete(kernel.id);
        changed();
      };
      starts.set(kernel.id, { step: 'Fetching Python', share: 0 });
      kernel.ready.then(() => note());
      kernel._worker.onerror = () => starts.has(kernel.id) && note({ failure: 'its script did not arrive' });
      kernel._worker.addEventListener('message', ({ data }) => data?.creditkit && note(data.creditkit));
      const log = kernel._logger;
      kernel._logger = entry => {
        const { level, data } = entry.payload;
        if (level === 'critical' && starts.has(kernel.id)) note({ failure: data.trim().split('\n').at(-1) });
        log(entry);
      };
      return kernel;
    },
  });
}

// This kernel calls a NameError "<class 'NameError'>".
function tidy(message) {
  const { content } = message;
  if (content?.ename) content.ename = content.ename.replace(/^<class '(?:.*\.)?(\w+)'>$/, '$1');
  return message;
}
