/** Renderers for BATLab's two output types. Both keep their output fit to be saved and shown anywhere. */

import type { IRenderMime, IRenderMimeRegistry } from '@jupyterlab/rendermime';
import { Widget } from '@lumino/widgets';

import { Easel, type IFigure, isServed } from './bokeh';
import type { KernelLink } from './link';
import { PanelView } from './panel';

const PANEL_TYPE = 'application/vnd.batlab.panel+json';
const FIGURE_TYPE = 'application/vnd.batlab.figure+json';

/** Ahead of the widget renderer, whose rank is -10. */
const RANK = -20;

class PanelRenderer extends PanelView implements IRenderMime.IRenderer {
  private model: IRenderMime.IMimeModel | null = null;
  private modelId = '';
  private html = '';

  constructor(
    rendermime: IRenderMimeRegistry,
    private link: KernelLink | null,
  ) {
    super(rendermime);
    link?.changed.connect(this.follow, this); // eslint-disable-line @typescript-eslint/unbound-method
  }

  renderModel(model: IRenderMime.IMimeModel): Promise<void> {
    const data = model.data;
    this.model = model;
    this.modelId = (data[PANEL_TYPE] as { model_id: string }).model_id;
    this.html = (data['text/html'] as string | undefined) ?? '';
    // The output area cannot take a change of the data before it has placed this renderer.
    return Promise.resolve().then(() => this.follow());
  }

  private follow(): void {
    if (!this.model || this.isDisposed) {
      return;
    }
    const newest = this.link?.snapshots.get(this.modelId)?.html ?? this.html;
    if (newest !== this.html) {
      // Unlike the kernel's display updates, this still reaches the output after a reload.
      this.html = newest;
      this.model.setData({ data: { ...this.model.data, 'text/html': newest } });
    }
    this.present({ model_id: this.modelId, html: this.html }, this.model.trusted, this.link);
  }
}

class FigureRenderer extends PanelView implements IRenderMime.IRenderer {
  private easel: Easel | null = null;

  constructor(
    rendermime: IRenderMimeRegistry,
    private link: KernelLink | null,
  ) {
    super(rendermime);
  }

  async renderModel(model: IRenderMime.IMimeModel): Promise<void> {
    if (this.easel) {
      return;
    }
    const data = model.data;
    const figure = data[FIGURE_TYPE] as unknown as IFigure & { model_id?: string };
    // A Bokeh document can hold JavaScript, so only a trusted notebook may have it drawn.
    if (!model.trusted || !isServed(figure)) {
      const remedy = model.trusted ? 'Run its cell' : 'Run its cell or trust the notebook';
      const html = data['image/png']
        ? `<img alt="A saved figure" src="data:image/png;base64,${encodeURI(data['image/png'] as string)}">`
        : `<p>This figure is not drawn. ${remedy} to see it.</p>`;
      this.present({ model_id: figure.model_id ?? '', html }, false, this.link);
      return;
    }
    const canvas = new Widget();
    this.addWidget(canvas);
    this.easel = new Easel(canvas.node);
    await this.easel.show(figure);
    if (!data['image/png']) {
      void this.keepPicture(model, this.easel);
    }
  }

  /** Adds a PNG for viewers that run no scripts. */
  private async keepPicture(model: IRenderMime.IMimeModel, easel: Easel): Promise<void> {
    const picture = await easel.picture();
    if (picture && !this.isDisposed) {
      // Those viewers would prefer the HTML, which needs the internet.
      const others = Object.entries(model.data).filter(([type]) => type !== 'text/html');
      model.setData({ data: { ...Object.fromEntries(others), 'image/png': picture } });
    }
  }

  dispose(): void {
    this.easel?.dispose();
    super.dispose();
  }
}

/** `findLink` tells from a document's resolver which kernel its outputs came from. */
export function addRenderers(
  rendermime: IRenderMimeRegistry,
  findLink: (resolver: IRenderMime.IResolver | null) => KernelLink | null,
): void {
  for (const [type, Renderer] of [
    [PANEL_TYPE, PanelRenderer],
    [FIGURE_TYPE, FigureRenderer],
  ] as const) {
    const createRenderer = (options: IRenderMime.IRendererOptions) =>
      new Renderer(rendermime, findLink(options.resolver));
    rendermime.addFactory({ safe: true, mimeTypes: [type], createRenderer }, RANK);
  }
}
