import type { Hop, LogEntry, Outcome, Scene, Sign, View } from '../contract.ts'
import { byId } from '../dom.ts'
import { authorityOf, TRAVELLERS } from '../words.ts'
import { actorsOf, arrive, opening, stepsOf } from './frames.ts'
import type { Traffic } from './traffic.ts'

export interface Screen {
  show(view: View): void
  /** Says what is moving now. */
  caption(kind: Sign, text: string): void
  /** Says what a scene came to. */
  tell(entry: LogEntry): void
  /** The picture has caught up with the last report. */
  rest(): void
}

/** With more scenes waiting than this, the oldest are told but not played. */
const MAX_BACKLOG = 6

const PROVIDES = { entry: 'I provide this key', value: 'I have a new value', none: 'I still provide this key' }

function captionOf(hops: readonly Hop[]): string {
  const parts = [...new Set(hops.map(({ kind }) => kind))].map((kind) => {
    const alike = hops.filter((hop) => hop.kind === kind)
    const { one, many } = TRAVELLERS[kind]
    return alike.length === 1 ? `${one}: node ${alike[0]?.from} → node ${alike[0]?.to}` : `${alike.length} ${many}`
  })
  return parts.join(' · ')
}

function beginningOf(outcome: Outcome): [Sign, string] {
  if (outcome.type === 'crowd') return ['query', 'Every node looks the key up, all at once']
  const node = `Node ${outcome.node}`
  switch (outcome.type) {
    case 'lookup':
      if (outcome.hit && outcome.stale)
        return ['stale', `${node} looks the key up, and has an answer that is out of date`]
      return outcome.hit
        ? ['first-time', `${node} looks the key up, and has the answer`]
        : ['query', `${node} looks the key up`]
    case 'provide':
      return ['publish', `${node} tells the authority: “${PROVIDES[outcome.change]}”`]
    case 'withdraw':
      return ['publish', `${node} tells the authority: “I no longer provide this key”`]
    default:
      return [
        'overlay',
        `${node} ${{ add: 'joins', leave: 'leaves', crash: 'crashes', capacity: 'gets a new capacity' }[outcome.type]}`
      ]
  }
}

/** Replays the network's scenes in slow motion, one after another, and hurries when it falls behind. */
export class Player {
  private readonly screen: Screen
  private readonly traffic: Traffic
  private queue: Scene[] = []
  private shown: View | undefined
  /** How things stood at the last report, after all the scenes in the queue. */
  private latest: { view: View; take: number } | undefined
  private current: AbortController | undefined
  private waiters: Array<{ take: number; wake(): void }> = []

  constructor(screen: Screen, traffic: Traffic) {
    this.screen = screen
    this.traffic = traffic
  }

  get idle(): boolean {
    return this.current === undefined
  }

  /** Drops all that waits, and starts from this view. */
  reset(view: View, take: number): void {
    this.current?.abort()
    this.current = undefined
    this.queue = []
    this.shown = undefined
    this.traffic.clear()
    this.add([], view, take)
  }

  /** Plays the scenes, and ends with the view that followed that take. */
  add(scenes: readonly Scene[], view: View, take: number): void {
    this.queue.push(...scenes)
    this.latest = { view, take }
    if (this.idle) void this.run()
  }

  /** Resolves once all up to this take has been shown, and not before the next report. */
  played(take: number): Promise<void> {
    return new Promise((wake) => this.waiters.push({ take, wake }))
  }

  private show(view: View): void {
    this.shown = view
    this.screen.show(view)
  }

  private reach(id: number): void {
    for (const { take, wake } of this.waiters) if (take <= id) wake()
    this.waiters = this.waiters.filter(({ take }) => take > id)
  }

  private async run(): Promise<void> {
    this.current = new AbortController()
    const { signal } = this.current
    for (let scene = this.queue.shift(); scene !== undefined; scene = this.queue.shift()) {
      await this.play(scene, this.shown ?? scene.view, signal)
      if (signal.aborted) return
      this.traffic.clear()
      this.show(scene.view)
      if (scene.account !== undefined) this.screen.tell({ id: scene.id, ...scene.account })
      this.reach(scene.id)
    }
    this.current = undefined
    if (this.latest === undefined) return
    const { view, take } = this.latest
    if (JSON.stringify(view) !== JSON.stringify(this.shown)) this.show(view)
    this.screen.rest()
    this.reach(take)
  }

  private async play({ outcome, hops, view: after }: Scene, before: View, signal: AbortSignal): Promise<void> {
    const { screen, traffic } = this
    /** Shows one step, and tells whether to go on. */
    const step = async (length: number, begin: (duration: number) => void): Promise<boolean> => {
      if (document.hidden || this.queue.length > MAX_BACKLOG) return false
      const duration = (length * Number(byId<HTMLSelectElement>('speed').value)) / (1 + this.queue.length / 2)
      begin(duration)
      await new Promise((resolve) => setTimeout(resolve, duration))
      if (!signal.aborted) traffic.land()
      return !signal.aborted
    }

    let view = opening(before, after)
    if (outcome !== undefined) {
      const [kind, text] = beginningOf(outcome)
      if (outcome.type === 'add') this.show(view)
      const begun = await step(kind === 'publish' ? 1.6 : 1.1, (duration) => {
        screen.caption(kind, text)
        for (const id of actorsOf(outcome, after)) {
          traffic.spotlight(kind, id, duration)
          if (kind === 'publish') traffic.send(kind, id, authorityOf(after) ?? id, duration)
        }
      })
      if (!begun) return
    }
    this.show(view)
    for (const together of stepsOf(hops)) {
      const landed = await step(1, (duration) => {
        screen.caption(together[0]?.kind ?? 'query', captionOf(together))
        for (const { kind, from, to } of together) traffic.send(kind, from, to, duration)
      })
      if (!landed) return
      for (const hop of together) view = arrive(view, hop, after)
      this.show(view)
    }
  }
}
