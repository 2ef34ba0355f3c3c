/** "Open With" for sample files. The server reads the file; the browser gets a summary and a figure. */

import {
  ABCWidgetFactory,
  Base64ModelFactory,
  type DocumentRegistry,
  DocumentWidget,
} from '@jupyterlab/docregistry';
import type { Contents } from '@jupyterlab/services';
import type { LabIcon } from '@jupyterlab/ui-components';
import { Widget } from '@lumino/widgets';

import { Easel, type IFigure } from './bokeh';
import { getFromServer } from './server';

const MODEL_NAME = 'batlab-samples';

type Preview = { summary: string; figure: IFigure | null } | { error: string };

class UnreadModelFactory extends Base64ModelFactory {
  get name(): string {
    return MODEL_NAME;
  }

  /** With no format JupyterLab fetches none of the file, which may be gigabytes. */
  get fileFormat(): Contents.FileFormat {
    return null;
  }
}

class SamplesView extends Widget {
  private summary = this.node.appendChild(document.createElement('div'));
  private easel = new Easel(this.node.appendChild(document.createElement('div')));

  constructor(path: string) {
    super();
    this.addClass('batlab-samples');
    this.summary.className = 'jp-RenderedHTMLCommon';
    this.summary.textContent = 'Reading the samples…';
    void this.load(path);
  }

  private async load(path: string): Promise<void> {
    const preview = await getFromServer<Preview>('preview', { path }).catch((error: Error) => ({
      error: error.message,
    }));
    if ('error' in preview) {
      this.summary.textContent = preview.error;
    } else if (!this.isDisposed) {
      this.summary.innerHTML = preview.summary;
      await this.easel.show(preview.figure);
    }
  }

  dispose(): void {
    this.easel.dispose();
    super.dispose();
  }
}

class SamplesViewFactory extends ABCWidgetFactory<DocumentWidget> {
  protected createNewWidget(context: DocumentRegistry.Context): DocumentWidget {
    // The model is empty, and Ctrl+S would try to write it over the file.
    context.save = () => Promise.resolve();
    return new DocumentWidget({ content: new SamplesView(context.localPath), context });
  }
}

export function addViewer(registry: DocumentRegistry, icon: LabIcon): SamplesViewFactory {
  const extensions = ['.nc', '.h5', '.hdf5'];
  registry.addFileType({ name: MODEL_NAME, displayName: 'Samples', extensions, fileFormat: 'base64' });
  registry.addModelFactory(new UnreadModelFactory());
  const factory = new SamplesViewFactory({
    name: 'BATLab Samples',
    modelName: MODEL_NAME,
    fileTypes: [MODEL_NAME, 'csv'],
    readOnly: true,
  });
  factory.widgetCreated.connect((_, widget) => (widget.title.icon = icon));
  registry.addWidgetFactory(factory);
  return factory;
}
