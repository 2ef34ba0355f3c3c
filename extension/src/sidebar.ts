/** The list of the current notebook's runs. */

import { Widget } from '@lumino/widgets';

import type { IRun, KernelLink } from './link';
import { markWaiting } from './waiting';

function add<K extends keyof HTMLElementTagNameMap>(parent: Element, tag: K, className = '', text = '') {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

/** One run. Its elements stay in place between updates, so that a click is never lost to a redraw. */
class Row {
  readonly node = Object.assign(document.createElement('li'), { className: 'batlab-run' });
  private name = add(this.node, 'div', 'batlab-run-name');
  private state = add(this.node, 'div', 'batlab-run-state');
  private status = add(this.state, 'span');
  private bar = add(this.state, 'progress');
  private figures = add(this.node, 'dl');
  private draws = this.addFigure('Draws');
  private rHat = this.addFigure('R-hat', 'The largest of any parameter');
  private ess = this.addFigure('ESS', 'The smallest of any parameter');
  private buttons = add(this.node, 'div', 'batlab-run-buttons');
  private open = add(this.buttons, 'button', '', 'Open dashboard in a tab');
  private stop = add(this.buttons, 'button', '', 'Stop');
  private interrupt = add(this.buttons, 'button', '', 'Interrupt');
  private stopWaiting: (() => void)[] = [];

  constructor(link: KernelLink, id: number, openTab: (run: number) => void) {
    this.open.onclick = () => openTab(id);
    this.interrupt.onclick = () => void link.kernel?.interrupt();
    this.interrupt.title = 'This run holds its cell, so only an interrupt can stop it';
    this.stop.onclick = () => {
      this.stopWaiting.push(markWaiting(this.stop, link.kernel?.status === 'busy'));
      link.request('stop', id);
    };
  }

  private addFigure(label: string, title = ''): HTMLElement {
    const pair = Object.assign(add(this.figures, 'div'), { title });
    add(pair, 'dt', '', label);
    return add(pair, 'dd');
  }

  update(run: IRun): void {
    this.name.textContent = run.name;
    this.status.textContent = run.status;
    this.status.className = `batlab-status batlab-status-${run.status}`;
    this.bar.hidden = !run.active || run.fraction === null;
    this.bar.value = run.fraction ?? 0;
    this.draws.textContent = run.draws;
    this.rHat.textContent = run.r_hat;
    this.ess.textContent = run.ess;
    const holdsCell = run.active && run.blocking;
    this.open.hidden = holdsCell;
    this.interrupt.hidden = !holdsCell;
    this.stop.hidden = !run.active || holdsCell;
    if (!run.active) {
      this.stopWaiting.splice(0).forEach((undo) => undo());
    }
  }
}

export class Sidebar extends Widget {
  private link: KernelLink | null = null;
  private rows = new Map<string, Row>();
  private heading = add(this.node, 'h2', '', 'BATLab runs');
  private hint = add(this.node, 'p', '', 'Runs of the current notebook appear here. Start one with ');
  private list = add(this.node, 'ul');
  private onChanged = () => this.refresh();

  constructor(private openTab: (link: KernelLink, run: number) => void) {
    super();
    this.id = 'batlab-runs';
    this.title.caption = this.heading.textContent ?? '';
    add(this.hint, 'code', '', 'bat.start(posterior)');
  }

  follow(link: KernelLink | null): void {
    this.link?.changed.disconnect(this.onChanged);
    this.link = link;
    link?.changed.connect(this.onChanged);
    this.refresh();
  }

  private refresh(): void {
    const link = this.link;
    const rows = new Map<string, Row>();
    for (const run of link?.runs ?? []) {
      const key = `${link!.feed}/${run.id}`;
      const row = this.rows.get(key) ?? new Row(link!, run.id, (id) => this.openTab(link!, id));
      row.update(run);
      rows.set(key, row);
      if (!row.node.parentNode) {
        this.list.prepend(row.node);
      }
    }
    this.rows.forEach((row, key) => rows.has(key) || row.node.remove());
    this.rows = rows;
    this.hint.hidden = rows.size > 0;
  }
}
