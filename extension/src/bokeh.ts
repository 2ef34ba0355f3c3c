/** Drawing Bokeh figures with no request beyond the Jupyter server. The widget and the extension share this. */

/** What `batlab.plot.bokeh.notebook.serialise` makes. */
export interface IFigure {
  item: string;
  version: string;
  bundles: string[];
  ink: string;
}

/** New columns for a figure's data sources, by source name. JSON has no NaN, so null stands for it. */
export type Sources = Record<string, Record<string, unknown[]>>;

interface IDocument {
  is_idle: boolean;
  idle: { connect(slot: () => void): void };
  get_model_by_name(name: string): { data: unknown } | null;
}

interface IView {
  model: { document: IDocument };
  export(type: 'png', hidpi: boolean): { canvas: HTMLCanvasElement };
}

interface IViews {
  roots: IView[];
  clear(): void;
}

interface IBokeh {
  documents: IDocument[];
  embed: { embed_item(item: unknown, target: HTMLElement): Promise<IViews> };
}

// Each widget gets its own copy of this module, so what has been loaded is remembered on the page.
const page = globalThis as { Bokeh?: Record<string, IBokeh>; batlabScripts?: Map<string, Promise<void>> };
const scripts = (page.batlabScripts ??= new Map<string, Promise<void>>());

/** The address of a BokehJS bundle, if BATLab's server extension is there and has this version. */
function servedAddress(version: string, bundle: string): string | null {
  const text = document.getElementById('jupyter-config-data')?.textContent ?? '{}';
  const config = JSON.parse(text) as { baseUrl?: string; batlabBokehVersion?: string };
  return config.batlabBokehVersion === version
    ? `${config.baseUrl}batlab/bokeh/${bundle}.min.js?v=${version}`
    : null;
}

async function download(address: string): Promise<string> {
  const response = await fetch(address);
  if (!response.ok) {
    throw new Error(`BokehJS could not be loaded (status ${response.status}). Reload the page to try again.`);
  }
  return response.text();
}

function runScript(source: string): Promise<void> {
  // Bokeh's own MathJax fails to start if it can see JupyterLab's, which is another version.
  const parts = ['(function (MathJax) {', source, '\n}).call(globalThis);'];
  const script = document.createElement('script');
  script.src = URL.createObjectURL(new Blob(parts, { type: 'text/javascript' }));
  return new Promise((resolve, reject) => {
    script.onload = () => resolve();
    script.onerror = () => reject(new Error('This page does not allow BokehJS to run.'));
    document.head.append(script);
  });
}

/** Gives a bundle's source text where the server cannot. */
type Supplier = (bundle: string) => Promise<string>;

async function loadBundle(version: string, bundle: string, supply?: Supplier): Promise<void> {
  const key = `${bundle}-${version}`;
  if (!scripts.has(key)) {
    const address = servedAddress(version, bundle);
    const source = await (address === null ? supply?.(bundle) : download(address));
    if (source === undefined) {
      throw new Error(`This Jupyter server does not have Bokeh ${version}.`);
    }
    // Another figure may have run the same bundle during the wait.
    if (!scripts.has(key)) {
      scripts.set(key, runScript(source));
    }
  }
  return scripts.get(key);
}

/** Whether a figure can be drawn with no kernel to supply BokehJS. */
export function isServed(figure: IFigure): boolean {
  return servedAddress(figure.version, 'bokeh') !== null;
}

function themeColor(name: string): string {
  return getComputedStyle(document.body).getPropertyValue(name).trim();
}

/** A figure is made in a grey that suits any background; here the background is known. */
function inThemeInk({ item, ink }: IFigure): unknown {
  const themed = themeColor('--jp-content-font-color1') || ink;
  return JSON.parse(item, (_, value: unknown) => (value === ink ? themed : value));
}

function restoreNaN(value: unknown): unknown {
  return Array.isArray(value) ? value.map(restoreNaN) : (value ?? NaN);
}

/** Waits until a node is laid out on the page and `isReady` holds. An output is rendered before that. */
function whenPlaced(node: HTMLElement, isReady: () => boolean): Promise<void> {
  return new Promise((resolve) => {
    const observer = new ResizeObserver(() => {
      if (isReady()) {
        observer.disconnect();
        // Not from in here, where a change of size would count as a loop.
        setTimeout(resolve);
      }
    });
    observer.observe(node);
  });
}

/** A figure on the page. */
class Drawing {
  private constructor(
    private bokeh: IBokeh,
    private views: IViews,
  ) {}

  static async create(figure: IFigure, target: HTMLElement, supply?: Supplier): Promise<Drawing> {
    for (const bundle of figure.bundles) {
      await loadBundle(figure.version, bundle, supply);
    }
    while (!target.isConnected) {
      await whenPlaced(target, () => target.isConnected);
    }
    const bokeh = page.Bokeh![figure.version];
    return new Drawing(bokeh, await bokeh.embed.embed_item(inThemeInk(figure), target));
  }

  private get document(): IDocument {
    return this.views.roots[0].model.document;
  }

  update(sources: Sources): void {
    for (const [name, columns] of Object.entries(sources)) {
      const source = this.document.get_model_by_name(name);
      if (source) {
        source.data = Object.fromEntries(Object.entries(columns).map(([k, v]) => [k, restoreNaN(v)]));
      }
    }
  }

  /** The figure as base64 PNG on an opaque background, or null if it has no size on the page. */
  async picture(background: string): Promise<string | null> {
    if (!this.document.is_idle) {
      await new Promise<void>((resolve) => this.document.idle.connect(resolve));
    }
    const canvas = this.views.roots[0]?.export('png', false).canvas;
    if (!canvas?.width || !canvas.height) {
      return null;
    }
    const context = canvas.getContext('2d')!;
    context.resetTransform();
    context.globalCompositeOperation = 'destination-over';
    context.fillStyle = background;
    context.fillRect(0, 0, canvas.width, canvas.height);
    return canvas.toDataURL('image/png').split(',')[1];
  }

  dispose(): void {
    // BokehJS keeps every document it has made unless it is taken off this list.
    this.bokeh.documents.splice(this.bokeh.documents.indexOf(this.document), 1);
    this.views.clear();
  }
}

/** Calls back when JupyterLab's theme changes: a canvas keeps the colours it was painted with. */
function onThemeChange(callback: () => void): () => void {
  const observer = new MutationObserver(callback);
  observer.observe(document.body, { attributeFilter: ['data-jp-theme-name'] });
  return () => observer.disconnect();
}

/** A place on the page that shows one figure at a time and follows the theme. */
export class Easel {
  private drawing: Drawing | null = null;
  private figure: IFigure | null = null;
  private sources: Sources = {};
  private queue: Promise<void> = Promise.resolve();
  private stopWatchingTheme = onThemeChange(() => void this.show(this.figure, this.sources));

  constructor(
    private node: HTMLElement,
    private supply?: Supplier,
  ) {}

  /** Replaces the figure. Of several calls in quick succession only the last one draws. */
  show(figure: IFigure | null, sources: Sources = {}): Promise<void> {
    this.figure = figure;
    this.sources = sources;
    this.queue = this.queue.then(async () => {
      if (figure !== this.figure) {
        return;
      }
      this.drawing?.dispose();
      this.drawing = null;
      this.node.replaceChildren();
      try {
        this.drawing = figure && (await Drawing.create(figure, this.node, this.supply));
      } catch (error) {
        this.node.textContent = error instanceof Error ? error.message : String(error);
      }
      if (figure === this.figure) {
        this.drawing?.update(this.sources);
      }
    });
    return this.queue;
  }

  update(sources: Sources): void {
    this.sources = sources;
    this.drawing?.update(sources);
  }

  /** The figure as base64 PNG, once it has been on screen and so has a size. */
  async picture(): Promise<string | null> {
    await this.queue;
    await whenPlaced(this.node, () => this.node.offsetHeight > 0);
    return this.drawing?.picture(themeColor('--jp-layout-color0') || 'white') ?? null;
  }

  dispose(): void {
    this.stopWatchingTheme();
    void this.show(null);
  }
}
