/** A dashboard or an explorer: its widget while the kernel has one, and its saved HTML otherwise. */

import { type IRenderMimeRegistry, MimeModel } from '@jupyterlab/rendermime';
import { Panel, type Widget } from '@lumino/widgets';

import type { ISnapshot, KernelLink } from './link';

const WIDGET_TYPE = 'application/vnd.jupyter.widget-view+json';

export class PanelView extends Panel {
  private saved: Widget | null = null;
  private savedHtml = '';
  private live: Widget | null = null;

  constructor(private rendermime: IRenderMimeRegistry) {
    super();
    this.addClass('batlab-output');
  }

  /** The style sheet hides the saved HTML once the widget has really appeared. */
  present(snapshot: ISnapshot, trusted: boolean, link: KernelLink | null): void {
    if (snapshot.html !== this.savedHtml) {
      this.savedHtml = snapshot.html;
      this.saved?.dispose();
      this.saved = this.render(this.rendermime, 'text/html', snapshot.html, trusted);
      this.saved.addClass('batlab-output-saved');
    }
    if (!link?.isAlive(snapshot.model_id)) {
      this.live?.dispose();
      this.live = null;
    } else if (!this.live && link.rendermime.getFactory(WIDGET_TYPE)) {
      const view = { model_id: snapshot.model_id, version_major: 2, version_minor: 0 };
      this.live = this.render(link.rendermime, WIDGET_TYPE, view, true);
      this.live.addClass('batlab-output-live');
    }
  }

  private render(
    rendermime: IRenderMimeRegistry,
    type: string,
    value: string | Record<string, string | number>,
    trusted: boolean,
  ): Widget {
    const renderer = rendermime.createRenderer(type);
    this.addWidget(renderer);
    void renderer.renderModel(new MimeModel({ data: { [type]: value }, trusted }));
    return renderer;
  }
}
