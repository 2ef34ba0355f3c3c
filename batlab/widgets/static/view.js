// src/bokeh.ts
var page = globalThis;
var scripts = page.batlabScripts ??= /* @__PURE__ */ new Map();
function servedAddress(version, bundle) {
  const text = document.getElementById("jupyter-config-data")?.textContent ?? "{}";
  const config = JSON.parse(text);
  return config.batlabBokehVersion === version ? `${config.baseUrl}batlab/bokeh/${bundle}.min.js?v=${version}` : null;
}
async function download(address) {
  const response = await fetch(address);
  if (!response.ok) {
    throw new Error(`BokehJS could not be loaded (status ${response.status}). Reload the page to try again.`);
  }
  return response.text();
}
function runScript(source) {
  const parts = ["(function (MathJax) {", source, "\n}).call(globalThis);"];
  const script = document.createElement("script");
  script.src = URL.createObjectURL(new Blob(parts, { type: "text/javascript" }));
  return new Promise((resolve, reject) => {
    script.onload = () => resolve();
    script.onerror = () => reject(new Error("This page does not allow BokehJS to run."));
    document.head.append(script);
  });
}
async function loadBundle(version, bundle, supply) {
  const key = `${bundle}-${version}`;
  if (!scripts.has(key)) {
    const address = servedAddress(version, bundle);
    const source = await (address === null ? supply?.(bundle) : download(address));
    if (source === void 0) {
      throw new Error(`This Jupyter server does not have Bokeh ${version}.`);
    }
    if (!scripts.has(key)) {
      scripts.set(key, runScript(source));
    }
  }
  return scripts.get(key);
}
function themeColor(name) {
  return getComputedStyle(document.body).getPropertyValue(name).trim();
}
function inThemeInk({ item, ink }) {
  const themed = themeColor("--jp-content-font-color1") || ink;
  return JSON.parse(item, (_, value) => value === ink ? themed : value);
}
function restoreNaN(value) {
  return Array.isArray(value) ? value.map(restoreNaN) : value ?? NaN;
}
function whenPlaced(node, isReady) {
  return new Promise((resolve) => {
    const observer = new ResizeObserver(() => {
      if (isReady()) {
        observer.disconnect();
        setTimeout(resolve);
      }
    });
    observer.observe(node);
  });
}
var Drawing = class _Drawing {
  constructor(bokeh, views) {
    this.bokeh = bokeh;
    this.views = views;
  }
  static async create(figure, target, supply) {
    for (const bundle of figure.bundles) {
      await loadBundle(figure.version, bundle, supply);
    }
    while (!target.isConnected) {
      await whenPlaced(target, () => target.isConnected);
    }
    const bokeh = page.Bokeh[figure.version];
    return new _Drawing(bokeh, await bokeh.embed.embed_item(inThemeInk(figure), target));
  }
  get document() {
    return this.views.roots[0].model.document;
  }
  update(sources) {
    for (const [name, columns] of Object.entries(sources)) {
      const source = this.document.get_model_by_name(name);
      if (source) {
        source.data = Object.fromEntries(Object.entries(columns).map(([k, v]) => [k, restoreNaN(v)]));
      }
    }
  }
  /** The figure as base64 PNG on an opaque background, or null if it has no size on the page. */
  async picture(background) {
    if (!this.document.is_idle) {
      await new Promise((resolve) => this.document.idle.connect(resolve));
    }
    const canvas = this.views.roots[0]?.export("png", false).canvas;
    if (!canvas?.width || !canvas.height) {
      return null;
    }
    const context = canvas.getContext("2d");
    context.resetTransform();
    context.globalCompositeOperation = "destination-over";
    context.fillStyle = background;
    context.fillRect(0, 0, canvas.width, canvas.height);
    return canvas.toDataURL("image/png").split(",")[1];
  }
  dispose() {
    this.bokeh.documents.splice(this.bokeh.documents.indexOf(this.document), 1);
    this.views.clear();
  }
};
function onThemeChange(callback) {
  const observer = new MutationObserver(callback);
  observer.observe(document.body, { attributeFilter: ["data-jp-theme-name"] });
  return () => observer.disconnect();
}
var Easel = class {
  constructor(node, supply) {
    this.node = node;
    this.supply = supply;
    this.drawing = null;
    this.figure = null;
    this.sources = {};
    this.queue = Promise.resolve();
    this.stopWatchingTheme = onThemeChange(() => void this.show(this.figure, this.sources));
  }
  /** Replaces the figure. Of several calls in quick succession only the last one draws. */
  show(figure, sources = {}) {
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
        this.drawing = figure && await Drawing.create(figure, this.node, this.supply);
      } catch (error) {
        this.node.textContent = error instanceof Error ? error.message : String(error);
      }
      if (figure === this.figure) {
        this.drawing?.update(this.sources);
      }
    });
    return this.queue;
  }
  update(sources) {
    this.sources = sources;
    this.drawing?.update(sources);
  }
  /** The figure as base64 PNG, once it has been on screen and so has a size. */
  async picture() {
    await this.queue;
    await whenPlaced(this.node, () => this.node.offsetHeight > 0);
    return this.drawing?.picture(themeColor("--jp-layout-color0") || "white") ?? null;
  }
  dispose() {
    this.stopWatchingTheme();
    void this.show(null);
  }
};

// src/waiting.ts
var WAITING = "Waiting for the running cell\u2026";
var PATIENCE_MS = 400;
function markWaiting(button, kernelBusy) {
  const label = [...button.childNodes].find((node) => node.nodeType === Node.TEXT_NODE);
  if (!label || label.nodeValue === WAITING) {
    return () => void 0;
  }
  const original = label.nodeValue;
  const relabel = () => label.nodeValue = WAITING;
  const timer = setTimeout(relabel, PATIENCE_MS);
  if (kernelBusy) {
    relabel();
  }
  return () => {
    clearTimeout(timer);
    label.nodeValue = original;
  };
}

// src/view.ts
var page2 = globalThis;
var received = page2.batlabSources ??= /* @__PURE__ */ new Map();
var ARRIVAL = "batlab:bundle";
function keepBundles(model) {
  model.on("msg:custom", ({ bundle }, buffers) => {
    if (bundle) {
      received.set(bundle, new TextDecoder().decode(buffers[0]));
      dispatchEvent(new Event(ARRIVAL));
    }
  });
}
async function bundleFromKernel(model, bundle) {
  if (!received.has(bundle)) {
    model.send({ bundle });
  }
  while (!received.has(bundle)) {
    await new Promise((resolve) => addEventListener(ARRIVAL, resolve, { once: true }));
  }
  return received.get(bundle);
}
function watchButtons(model, el) {
  const pending = [];
  const onClick = (event) => {
    const button = event.target.closest(".batlab-control");
    if (button?.closest(".batlab-panel")?.contains(el)) {
      pending.push(markWaiting(button, model.widget_manager.kernel?.status === "busy"));
    }
  };
  model.on("msg:custom", ({ handled }) => handled && pending.splice(0).forEach((undo) => undo()));
  document.addEventListener("click", onClick, true);
  return () => document.removeEventListener("click", onClick, true);
}
var view_default = {
  initialize: ({ model }) => keepBundles(model),
  render({ model, el }) {
    const easel = new Easel(el, (bundle) => bundleFromKernel(model, bundle));
    const show = () => void easel.show(model.get("figure"), model.get("sources"));
    let shown = model.get("figure");
    const onChange = () => {
      if (shown === model.get("figure")) {
        easel.update(model.get("sources"));
      } else {
        shown = model.get("figure");
        show();
      }
    };
    model.on("change:figure change:sources", onChange);
    show();
    const stopWatching = watchButtons(model, el);
    return () => {
      stopWatching();
      easel.dispose();
    };
  }
};
export {
  view_default as default
};
