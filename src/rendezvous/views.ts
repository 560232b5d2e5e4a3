import type { Peer } from '../core/overlay.ts'
import { LimitError } from '../errors.ts'
import { View, type ViewContext } from './view.ts'

export const MAX_VIEWS = 1000
const MAX_BYTES = 256 * 2 ** 20

/** The namespaces that this node follows. When there are too many, the one that was asked for least lately goes. */
export class Views {
  private readonly context: ViewContext
  /** In the order of their last use. */
  private readonly views = new Map<string, { view: View; used: number }>()
  private bytes = 0

  constructor(context: ViewContext, onChange: (view: View, peer: Peer) => void) {
    this.context = {
      ...context,
      onChange: (view, peer, growth) => {
        this.bytes += growth
        onChange(view, peer)
        this.trim()
      }
    }
  }

  get size(): number {
    return this.views.size
  }

  /** It counts as no use. */
  peek(key: string): View | undefined {
    return this.views.get(key)?.view
  }

  open(key: string): View {
    const view = this.peek(key) ?? this.create(key)
    this.views.delete(key)
    this.views.set(key, { view, used: performance.now() })
    this.trim()
    return view
  }

  closeIdle(idle: number, isNeeded: (key: string) => boolean): void {
    for (const [key, { view, used }] of this.views) if (performance.now() - used > idle && !isNeeded(key)) view.close()
  }

  closeAll(reason: Error): void {
    for (const { view } of this.views.values()) view.close(reason)
  }

  private create(key: string): View {
    const view = new View(key, this.context)
    view.closed.addEventListener('abort', () => {
      this.views.delete(key)
      this.bytes -= view.bytes
    })
    return view
  }

  private trim(): void {
    for (const { view } of this.views.values()) {
      if (this.views.size <= MAX_VIEWS && this.bytes <= MAX_BYTES) return
      view.close(new LimitError(`A point follows at most ${MAX_VIEWS} namespaces and ${MAX_BYTES} bytes at once`))
    }
  }
}
