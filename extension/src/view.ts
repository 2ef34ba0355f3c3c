/** The browser half of `batlab.plot.bokeh.notebook.FigureView`. It is bundled apart and needs no extension. */

import { Easel, type IFigure, type Sources } from './bokeh';
import { markWaiting } from './waiting';

interface IMessage {
  bundle?: string;
  handled?: boolean;
}

interface IModel {
  get(name: 'figure'): IFigure | null;
  get(name: 'sources'): Sources;
  on(event: string, callback: (message: IMessage, buffers: DataView[]) => void): void;
  send(message: IMessage): void;
  widget_manager: { kernel?: { status: string } };
}

// The kernel sends a bundle unasked only once, with whichever widget first needs it.
const page = globalThis as { batlabSources?: Map<string, string> };
const received = (page.batlabSources ??= new Map<string, string>());
const ARRIVAL = 'batlab:bundle';

function keepBundles(model: IModel): void {
  model.on('msg:custom', ({ bundle }, buffers) => {
    if (bundle) {
      received.set(bundle, new TextDecoder().decode(buffers[0]));
      dispatchEvent(new Event(ARRIVAL));
    }
  });
}

async function bundleFromKernel(model: IModel, bundle: string): Promise<string> {
  if (!received.has(bundle)) {
    model.send({ bundle });
  }
  while (!received.has(bundle)) {
    await new Promise((resolve) => addEventListener(ARRIVAL, resolve, { once: true }));
  }
  return received.get(bundle)!;
}

/** Gives the buttons of the panel around this view their "waiting" label. */
function watchButtons(model: IModel, el: HTMLElement): () => void {
  const pending: (() => void)[] = [];
  const onClick = (event: Event) => {
    const button = (event.target as Element).closest('.batlab-control');
    if (button?.closest('.batlab-panel')?.contains(el)) {
      pending.push(markWaiting(button, model.widget_manager.kernel?.status === 'busy'));
    }
  };
  model.on('msg:custom', ({ handled }) => handled && pending.splice(0).forEach((undo) => undo()));
  document.addEventListener('click', onClick, true);
  return () => document.removeEventListener('click', onClick, true);
}

export default {
  initialize: ({ model }: { model: IModel }) => keepBundles(model),

  render({ model, el }: { model: IModel; el: HTMLElement }) {
    const easel = new Easel(el, (bundle) => bundleFromKernel(model, bundle));
    const show = () => void easel.show(model.get('figure'), model.get('sources'));
    let shown = model.get('figure');
    // One message may change both; the old figure must never get the new figure's data.
    const onChange = () => {
      if (shown === model.get('figure')) {
        easel.update(model.get('sources'));
      } else {
        shown = model.get('figure');
        show();
      }
    };
    model.on('change:figure change:sources', onChange);
    show();
    const stopWatching = watchButtons(model, el);
    return () => {
      stopWatching();
      easel.dispose();
    };
  },
};
