// The module federation container that JupyterLite loads, written without a bundler.
{
  const plugin = new URL('plugin.js', document.currentScript.src).href;
  let scope;
  (window._JUPYTERLAB ??= {})['creditkit-tab'] = {
    init: given => void (scope = given),
    get: async () => {
      const library = async name => (await Object.values(scope[name])[0].get())();
      const module = { __esModule: true, default: await (await import(plugin)).default(library) };
      return () => module;
    },
  };
}
