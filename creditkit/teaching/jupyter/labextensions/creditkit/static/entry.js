// What JupyterLab loads of a prebuilt extension: a module federation container, here without a
// bundler. Browsers keep an extension's files for a year, so this one must stay as it is, and it
// asks for the others under a new address each time.
(() => {
  const folder = document.currentScript.src;
  const address = name => new URL(`${name}?${Date.now()}`, folder).href;
  let packages;
  const shared = async name => (await Object.values(packages[name])[0].get())();

  (window._JUPYTERLAB ??= {}).creditkit = {
    init(scope) {
      packages = scope;
    },
    async get() {
      const plugin = await (await import(address('plugin.js'))).default({ shared, address });
      return () => ({ __esModule: true, default: plugin });
    },
  };
})();
