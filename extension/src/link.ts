/** What one session's kernel says about BATLab. It only listens, so other kernels never notice it. */

import type { ISessionContext } from '@jupyterlab/apputils';
import type { IRenderMimeRegistry } from '@jupyterlab/rendermime';
import { type Kernel, KernelMessage } from '@jupyterlab/services';
import { Signal } from '@lumino/signaling';

/** A row that `batlab.widgets.sidebar` sends. */
export interface IRun {
  id: number;
  name: string;
  status: string;
  active: boolean;
  blocking: boolean;
  fraction: number | null;
  draws: string;
  r_hat: string;
  ess: string;
  dashboard: string | null;
}

/** A panel's id and how it looks at present, as HTML that needs no kernel. */
export interface ISnapshot {
  model_id: string;
  html: string;
}

const FEED_PREFIX = 'batlab-feed-';
const WIDGET_TARGET = 'jupyter.widget';

export class KernelLink {
  /** The comm id of the kernel's feed. A restarted kernel has another. */
  feed: string | null = null;
  runs: IRun[] = [];
  readonly snapshots = new Map<string, ISnapshot>();
  readonly changed = new Signal<this, void>(this);
  private widgets = new Set<string>();

  constructor(
    readonly session: ISessionContext,
    readonly rendermime: IRenderMimeRegistry,
  ) {
    session.iopubMessage.connect((_, message) => this.onMessage(message));
    session.kernelChanged.connect(() => void this.survey());
    session.connectionStatusChanged.connect((_, status) => status === 'connected' && void this.survey());
    session.statusChanged.connect((_, status) => {
      if (['restarting', 'autorestarting', 'terminating', 'dead'].includes(status)) {
        this.forget();
      }
    });
    session.disposed.connect(() => this.forget());
    void this.survey();
  }

  get kernel(): Kernel.IKernelConnection | null {
    return this.session.session?.kernel ?? null;
  }

  isAlive(modelId: string): boolean {
    return this.widgets.has(modelId);
  }

  request(action: 'refresh' | 'stop' | 'dashboard', run: number | null = null): void {
    if (this.kernel && this.feed) {
      this.kernel.sendShellMessage(
        KernelMessage.createMessage<KernelMessage.ICommMsgMsg<'shell'>>({
          msgType: 'comm_msg',
          channel: 'shell',
          session: this.kernel.clientId,
          content: { comm_id: this.feed, data: { method: 'custom', content: { action, run } } },
        }),
      );
    }
  }

  private forget(): void {
    this.feed = null;
    this.runs = [];
    this.widgets.clear();
    this.changed.emit();
  }

  private surveyed: Kernel.IKernelConnection | null = null;

  /** Finds the widgets that the kernel made before this page was listening. */
  private async survey(): Promise<void> {
    const kernel = this.kernel;
    if (kernel !== this.surveyed) {
      this.surveyed = kernel;
      this.forget();
    }
    // A restart cancels the request, and the new connection is surveyed in its turn.
    const reply = await kernel?.requestCommInfo({ target_name: WIDGET_TARGET }).catch(() => undefined);
    if (reply?.content.status === 'ok' && kernel === this.kernel) {
      this.widgets = new Set(Object.keys(reply.content.comms));
      this.feed = [...this.widgets].find((id) => id.startsWith(FEED_PREFIX)) ?? null;
      this.request('refresh');
      this.changed.emit();
    }
  }

  private onMessage(message: KernelMessage.IMessage): void {
    if (KernelMessage.isCommOpenMsg(message)) {
      this.widgets.add(message.content.comm_id);
    } else if (KernelMessage.isCommCloseMsg(message)) {
      this.widgets.delete(message.content.comm_id);
      this.changed.emit();
    } else if (KernelMessage.isCommMsgMsg(message) && message.content.comm_id.startsWith(FEED_PREFIX)) {
      const news = (message.content.data.content ?? {}) as { runs?: IRun[]; snapshot?: ISnapshot };
      this.feed = message.content.comm_id;
      this.runs = news.runs ?? this.runs;
      if (news.snapshot) {
        this.snapshots.set(news.snapshot.model_id, news.snapshot);
      }
      this.changed.emit();
    }
  }
}
