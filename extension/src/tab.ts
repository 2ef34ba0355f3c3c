/** A run's dashboard in a tab of its own. */

import type { KernelLink } from './link';
import { PanelView } from './panel';
import { WAITING } from './waiting';

/** What names a run across a reload. */
export type RunAddress = { path: string; feed: string; run: number };

const note = (text: string) => ({ model_id: '', html: `<p class="batlab-note">${text}</p>` });

export class DashboardTab extends PanelView {
  private modelId: string | null = null;
  private requested = false;

  constructor(
    private link: KernelLink,
    readonly address: RunAddress,
  ) {
    super(link.rendermime);
    this.addClass('batlab-tab');
    this.title.label = 'Dashboard';
    link.changed.connect(this.follow, this); // eslint-disable-line @typescript-eslint/unbound-method
    this.follow();
  }

  protected onCloseRequest(): void {
    this.dispose();
  }

  private follow(): void {
    const { link, address } = this;
    const run = link.feed === address.feed ? link.runs.find(({ id }) => id === address.run) : undefined;
    if (run) {
      this.title.label = run.name;
      this.modelId = run.dashboard;
      if (!run.dashboard && !this.requested) {
        this.requested = true;
        link.request('dashboard', run.id);
      }
    }
    if (this.modelId) {
      const snapshot = link.snapshots.get(this.modelId) ?? { ...note('Loading…'), model_id: this.modelId };
      this.present(snapshot, true, link);
    } else {
      this.present(note(run ? WAITING : 'The kernel does not have this run.'), true, null);
    }
  }
}
