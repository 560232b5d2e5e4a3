import type { Hop, Outcome, Scene, View } from './contract.ts'
import { byId } from './dom.ts'
import { actorsOf, arrive, opening, stepsOf } from './frames.ts'
import { type Account, authorityOf, narrate } from './narration.ts'
import type { Traffic } from './traffic.ts'
import { type Sign, TRAVELLERS } from './words.ts'

export interface Stage {
  show(view: View): void
  /** Says what is moving now. */
  caption(kind: Sign, text: string): void
  /** Says what a scene came to. */
  tell(account: Account): void
}

/** With more scenes waiting than this, the oldest are told but not played. */
const MAX_BACKLOG = 6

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
      return ['publish', `${node} tells the authority: “I ${outcome.again ? 'still ' : ''}provide this key”`]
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
  private readonly stage: Stage
  private readonly traffic: Traffic
  private queue: Scene[] = []
  private shown: View | undefined
  /** A view that came after all the scenes in the queue. */
  private latest: View | undefined
  private current: AbortController | undefined
  private lastPlayed = 0
  private waiters: Array<{ scene: number; wake(): void }> = []

  constructor(stage: Stage, traffic: Traffic) {
    this.stage = stage
    this.traffic = traffic
  }

  get idle(): boolean {
    return this.current === undefined
  }

  /** Drops all that waits, and starts from this view. */
  reset(view: View, scene: number): void {
    this.current?.abort()
    this.current = undefined
    this.queue = []
    this.latest = undefined
    this.traffic.clear()
    this.show(view)
    this.reach(scene)
  }

  addView(view: View): void {
    if (this.idle) this.show(view)
    else this.latest = view
  }

  addScene(scene: Scene): void {
    this.queue.push(scene)
    this.latest = undefined
    if (this.idle) void this.run()
  }

  /** Resolves once the scene with this id has been shown. */
  played(scene: number): Promise<void> {
    return new Promise((wake) => (scene <= this.lastPlayed ? wake() : this.waiters.push({ scene, wake })))
  }

  private show(view: View): void {
    this.shown = view
    this.stage.show(view)
  }

  private reach(id: number): void {
    this.lastPlayed = id
    for (const { scene, wake } of this.waiters) if (scene <= id) wake()
    this.waiters = this.waiters.filter(({ scene }) => scene > id)
  }

  private async run(): Promise<void> {
    this.current = new AbortController()
    const { signal } = this.current
    for (let scene = this.queue.shift(); scene !== undefined; scene = this.queue.shift()) {
      const before = this.shown ?? scene.view
      await this.play(scene, before, signal)
      if (signal.aborted) return
      this.traffic.clear()
      this.show(scene.view)
      this.stage.tell(narrate(scene, before))
      this.reach(scene.id)
    }
    this.current = undefined
    if (this.latest !== undefined) this.show(this.latest)
  }

  private async play({ outcome, hops, view: after }: Scene, before: View, signal: AbortSignal): Promise<void> {
    const { stage, traffic } = this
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
        stage.caption(kind, text)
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
        stage.caption(together[0]?.kind ?? 'query', captionOf(together))
        for (const { kind, from, to } of together) traffic.send(kind, from, to, duration)
      })
      if (!landed) return
      for (const hop of together) view = arrive(view, hop, after)
      this.show(view)
    }
  }
}
