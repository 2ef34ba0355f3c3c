/** A kernel handles a click only between cells, so the button has to say for itself that it waits. */

export const WAITING = 'Waiting for the running cell…';

const PATIENCE_MS = 400;

/** Relabels a clicked button, at once or when no answer comes. The function returned undoes that. */
export function markWaiting(button: Element, kernelBusy: boolean): () => void {
  const label = [...button.childNodes].find((node) => node.nodeType === Node.TEXT_NODE);
  if (!label || label.nodeValue === WAITING) {
    return () => undefined;
  }
  const original = label.nodeValue;
  const relabel = () => (label.nodeValue = WAITING);
  const timer = setTimeout(relabel, PATIENCE_MS);
  if (kernelBusy) {
    relabel();
  }
  return () => {
    clearTimeout(timer);
    label.nodeValue = original;
  };
}
