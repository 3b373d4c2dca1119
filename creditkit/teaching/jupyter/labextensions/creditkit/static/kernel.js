// JupyterLab keeps a kernel when its tab is closed, and an hour's lectures would fill a gigabyte.
// A lecture's kernel is spare if one click can bring back all that it holds. This ends a spare kernel
// with its tab, and where memory is limited, also when more than `most` lectures have one.

const open = new Set(); // the one that was used last comes last

export class SpareKernel {
  constructor(panel, services, most) {
    Object.assign(this, { panel, services, most, session: panel.sessionContext });
    const sources = new Set([...panel.model.cells].map(cell => cell.sharedModel.getSource()));
    // The kernel announces all code to all clients, so a console or another tab counts too.
    this.session.iopubMessage.connect((_, { header, content }) => {
      if (header.msg_type === 'execute_input' && content.code && !sources.has(content.code)) this.spare = false;
    });
    this.session.statusChanged.connect((_, status) => (this.busy = status === 'busy'));
    this.session.kernelChanged.connect(() => this.meet());
    panel.node.addEventListener('click', ({ target }) => {
      if (open.delete(this)) open.add(this);
      if (target.closest('.widget-upload')) this.spare = false;
    });
    const leave = () => this.leave();
    window.addEventListener('pagehide', leave);
    panel.context.disposed.connect(() => {
      window.removeEventListener('pagehide', leave);
      open.delete(this);
      setTimeout(() => this.end(0), 1000); // our connection closes first
    });
    this.meet();
  }

  // A kernel that has run before we met it may hold anything.
  meet() {
    const { session } = this.session;
    open.delete(this);
    if (!session?.kernel) return;
    Object.assign(this, { id: session.id, kernel: session.kernel.id, spare: true });
    const hidden = [...open].filter(other => other.spare && !other.panel.isVisible);
    open.add(this);
    hidden.slice(0, Math.max(0, open.size - this.most)).forEach(other => other.end(1));
    session.kernel.requestExecute({ code: '', silent: true, store_history: false }).done.then(
      ({ content }) => (this.spare &&= !content.execution_count),
      () => {},
    );
  }

  // `ours` is the number of connections to the kernel that are this page's own.
  async end(ours) {
    await this.services.kernels.refreshRunning();
    if (!this.unused(ours)) return;
    await (ours ? this.session.shutdown() : this.services.sessions.shutdown(this.id));
  }

  // The browser's own tab is closing, which is how Notebook 7 closes a notebook.
  leave() {
    if (!this.unused(1)) return;
    const { baseUrl, token } = this.services.serverSettings;
    const xsrf = document.cookie.match(/\b_xsrf=([^;]*)/)?.[1] ?? '';
    const headers = { 'X-XSRFToken': xsrf, ...(token && { Authorization: `token ${token}` }) };
    fetch(`${baseUrl}api/sessions/${this.id}`, { method: 'DELETE', keepalive: true, headers }).catch(() => {});
  }

  unused(ours) {
    const kernel = [...this.services.kernels.running()].find(({ id }) => id === this.kernel);
    return kernel && this.spare && !this.busy && !(kernel.connections > ours);
  }
}
