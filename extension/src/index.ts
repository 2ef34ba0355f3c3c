import { ILayoutRestorer, type JupyterFrontEndPlugin } from '@jupyterlab/application';
import { ICommandPalette, type ISessionContext, showErrorMessage, WidgetTracker } from '@jupyterlab/apputils';
import { IConsoleTracker } from '@jupyterlab/console';
import type { DocumentWidget } from '@jupyterlab/docregistry';
import { IDefaultFileBrowser } from '@jupyterlab/filebrowser';
import { ILauncher } from '@jupyterlab/launcher';
import { INotebookTracker, type NotebookPanel } from '@jupyterlab/notebook';
import { IRenderMimeRegistry } from '@jupyterlab/rendermime';
import { LabIcon } from '@jupyterlab/ui-components';

import { KernelLink } from './link';
import { copyTemplate, copyTutorials } from './notebooks';
import { addRenderers } from './renderers';
import { Sidebar } from './sidebar';
import { DashboardTab, type RunAddress } from './tab';
import { addViewer } from './viewer';

const CATEGORY = 'BATLab';

const icon = new LabIcon({
  name: 'batlab:posterior',
  svgstr: `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" width="16"><g class="jp-icon3" fill="#616161">
    <path opacity=".5" d="M1 18h3v3H1zM4.8 13h3v8h-3zM16.2 12h3v9h-3zM20 17h3v4h-3z"/>
    <path d="M8.6 5h3v16h-3zM12.4 3h3v18h-3z"/></g></svg>`,
});

const links = new WeakMap<ISessionContext, KernelLink>();

function linkOf(session: ISessionContext, rendermime: IRenderMimeRegistry): KernelLink {
  if (!links.has(session)) {
    links.set(session, new KernelLink(session, rendermime));
  }
  return links.get(session)!;
}

const notebookLink = (panel: NotebookPanel) => linkOf(panel.sessionContext, panel.content.rendermime);

const outputs: JupyterFrontEndPlugin<void> = {
  id: 'batlab-jupyterlab:outputs',
  description: 'Shows dashboards and figures, with or without their kernel.',
  autoStart: true,
  requires: [IRenderMimeRegistry, INotebookTracker],
  optional: [IConsoleTracker],
  activate(
    _,
    rendermime: IRenderMimeRegistry,
    notebooks: INotebookTracker,
    consoles: IConsoleTracker | null,
  ) {
    // A link must be listening before the first widget is made.
    notebooks.widgetAdded.connect((_, panel) => notebookLink(panel));
    consoles?.widgetAdded.connect((_, panel) => linkOf(panel.sessionContext, panel.console.rendermime));
    addRenderers(rendermime, (resolver) => {
      const notebook = notebooks.find((panel) => panel.content.rendermime.resolver === resolver);
      const owner = notebook ?? consoles?.find((panel) => panel.console.rendermime.resolver === resolver);
      return (owner && links.get(owner.sessionContext)) ?? null;
    });
  },
};

const runs: JupyterFrontEndPlugin<void> = {
  id: 'batlab-jupyterlab:runs',
  description: "Lists the current notebook's runs and opens their dashboards in tabs.",
  autoStart: true,
  requires: [INotebookTracker],
  optional: [ILayoutRestorer, ICommandPalette],
  activate(
    app,
    notebooks: INotebookTracker,
    restorer: ILayoutRestorer | null,
    palette: ICommandPalette | null,
  ) {
    const command = 'batlab:open-dashboard';
    const tabs = new WidgetTracker<DashboardTab>({ namespace: 'batlab-dashboards' });
    const idOf = ({ feed, run }: RunAddress) => `${feed}-${run}`;
    const addressOf = (link: KernelLink, run: number) => ({ path: link.session.path, feed: link.feed!, run });
    const newestRun = (): RunAddress | null => {
      const link = notebooks.currentWidget && notebookLink(notebooks.currentWidget);
      return link?.runs.length ? addressOf(link, link.runs.at(-1)!.id) : null;
    };

    app.commands.addCommand(command, {
      label: 'Open Dashboard in a Tab',
      isEnabled: (args) => 'run' in args || newestRun() !== null,
      execute: async (args) => {
        const address = 'run' in args ? (args as RunAddress) : newestRun();
        const notebook = notebooks.find((panel) => panel.context.path === address?.path);
        if (!address || !notebook) {
          return;
        }
        const id = idOf(address);
        if (!tabs.find((tab) => tab.id === id)) {
          const tab = new DashboardTab(notebookLink(notebook), address);
          tab.id = id;
          Object.assign(tab.title, { icon, closable: true });
          notebook.disposed.connect(() => tab.dispose());
          app.shell.add(tab, 'main', { mode: 'split-right', ref: notebook.id });
          await tabs.add(tab);
        }
        app.shell.activateById(id);
      },
    });
    palette?.addItem({ command, category: CATEGORY });
    void restorer?.restore(tabs, {
      command,
      args: (tab) => tab.address,
      name: (tab) => tab.id,
      when: notebooks.restored,
    });

    const sidebar = new Sidebar((link, run) => void app.commands.execute(command, addressOf(link, run)));
    sidebar.title.icon = icon;
    notebooks.currentChanged.connect((_, panel) => sidebar.follow(panel && notebookLink(panel)));
    app.shell.add(sidebar, 'left', { rank: 250 });
    restorer?.add(sidebar, sidebar.id);
  },
};

const starters: JupyterFrontEndPlugin<void> = {
  id: 'batlab-jupyterlab:notebooks',
  description: 'Creates an analysis from a template, and copies the tutorials.',
  autoStart: true,
  requires: [IDefaultFileBrowser],
  optional: [ILauncher, ICommandPalette],
  activate(app, browser: IDefaultFileBrowser, launcher: ILauncher | null, palette: ICommandPalette | null) {
    for (const [command, label, copy] of [
      ['batlab:new-analysis', 'New Analysis', copyTemplate],
      ['batlab:open-tutorials', 'Tutorials', copyTutorials],
    ] as const) {
      app.commands.addCommand(command, {
        label: (args) => (args.isPalette ? `BATLab: ${label}` : label),
        icon: (args) => (args.isPalette ? undefined : icon),
        execute: async (args) => {
          try {
            const folder = (args.cwd as string | undefined) ?? browser.model.path;
            const path = await copy(app.serviceManager.contents, folder);
            return (await app.commands.execute('docmanager:open', { path })) as unknown;
          } catch (error) {
            await showErrorMessage('The notebook could not be created', error as Error);
          }
        },
      });
      launcher?.add({ command, category: CATEGORY, categoryRank: 10 });
      palette?.addItem({ command, category: CATEGORY, args: { isPalette: true } });
    }
  },
};

const files: JupyterFrontEndPlugin<void> = {
  id: 'batlab-jupyterlab:files',
  description: 'Shows the summary and corner plot of a sample file.',
  autoStart: true,
  optional: [ILayoutRestorer],
  activate(app, restorer: ILayoutRestorer | null) {
    const factory = addViewer(app.docRegistry, icon);
    const viewers = new WidgetTracker<DocumentWidget>({ namespace: 'batlab-samples' });
    factory.widgetCreated.connect((_, widget) => void viewers.add(widget));
    void restorer?.restore(viewers, {
      command: 'docmanager:open',
      args: (widget) => ({ path: widget.context.path, factory: factory.name }),
      name: (widget) => widget.context.path,
    });
  },
};

export default [outputs, runs, starters, files];
