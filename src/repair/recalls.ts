import type { Timer } from '../core/clock.ts'
import { MAX_RECALLS } from '../core/limits.ts'
import type { Broadcast } from '../core/notice.ts'
import { NOTICE_ECHO, NOTICE_MEMORY, type Recall } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import type { Zone } from '../core/zone.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Relisting } from '../provider/relisting.ts'

/** The least that a recall takes. A provider that has lost the overlay greets it again at least once a second. */
const SHORTEST = 2500
/** The most that a recall waits for providers. */
const LONGEST = 30_000
const POLL = 50

interface Echo {
  /** The links that have yet to say that their providers are listed again. */
  readonly awaited: Set<Peer>
  readonly isRelisted: () => boolean
  readonly earliest: number
  readonly deadline: number
  readonly done: () => void
}

/**
 * Gets lost entries back from their providers. A recall floods the overlay, and each node answers the link that it
 * first heard it from once its own entries, and those of all whom it told, are listed again.
 */
export class Recalls extends DirectoryPart<{ overlay: Broadcast; relisting: Relisting }> {
  /** How many we have begun. */
  count = 0
  private readonly known = new Map<number, { zones: readonly Zone[]; at: number }>()
  private readonly echoes = new Map<number, Echo>()
  private timer: Timer | undefined

  /** We hold the zones but lack entries. `done` is called when all the providers in reach have been heard. */
  begin(zones: readonly Zone[], done: () => void): void {
    const { clock, config } = this.parts
    const id = Math.floor(clock.random() * 2 ** 32)
    this.count++
    // Whoever has turned handover off has chosen not to wait for entries.
    this.spread({ id, zones, age: 0 }, undefined, done, config.handover ? SHORTEST : 0)
  }

  onRecall(from: Peer, recall: Recall): void {
    const { overlay } = this.parts
    const answer = (): void => overlay.notify(from, { type: 'relisted', id: recall.id })
    this.forgetOld()
    const news = !this.known.has(recall.id) && recall.age < NOTICE_MEMORY && this.known.size < MAX_RECALLS
    if (news && overlay.roleOf(from) === 'member') this.spread(recall, from, recall.awaited ? answer : undefined)
    else if (recall.awaited) answer()
  }

  onRelisted(from: Peer, id: number): void {
    if (this.echoes.get(id)?.awaited.delete(from) === true) this.check(id)
  }

  remembered(): number[] {
    this.forgetOld()
    return [...this.known.keys()].slice(0, MAX_RECALLS)
  }

  tellAllBut(peer: Peer, known: ReadonlySet<number>): void {
    const recent = this.parts.clock.now() - NOTICE_MEMORY
    for (const [id, { at }] of this.known) if (at > recent && !known.has(id)) this.tell(peer, id)
  }

  /** The peers whose answers we wait for. */
  peers(): Peer[] {
    return [...this.echoes.values()].flatMap(({ awaited }) => [...awaited])
  }

  onLinkLost(peer: Peer): void {
    for (const { awaited } of this.echoes.values()) awaited.delete(peer)
  }

  private spread(recall: Pick<Recall, 'id' | 'zones' | 'age'>, from?: Peer, done?: () => void, shortest = 0): void {
    const { overlay, relisting, clock } = this.parts
    const { id, zones, age } = recall
    const now = clock.now()
    const isRelisted = relisting.recall(zones, now - age)
    this.known.set(id, { zones, at: now - age })
    if (done !== undefined) {
      this.echoes.set(id, { awaited: new Set(), isRelisted, earliest: now + shortest, deadline: now + LONGEST, done })
    }
    if (overlay.isMember) for (const peer of overlay.audience()) if (peer !== from) this.tell(peer, id)
    this.check(id)
  }

  private tell(peer: Peer, id: number): void {
    const { overlay, clock } = this.parts
    const recall = this.known.get(id)
    if (recall === undefined) return
    const awaited = this.echoes.get(id)?.awaited.add(peer) !== undefined
    overlay.notify(peer, { type: 'recall', id, zones: recall.zones, age: clock.now() - recall.at, awaited })
  }

  private check(id: number): void {
    const { clock } = this.parts
    const echo = this.echoes.get(id)
    const now = clock.now()
    if (echo === undefined) return
    if (now >= echo.deadline || (now >= echo.earliest && echo.awaited.size === 0 && echo.isRelisted())) {
      this.echoes.delete(id)
      echo.done()
      return
    }
    this.timer ??= clock.after(POLL, () => {
      this.timer = undefined
      for (const each of [...this.echoes.keys()]) this.check(each)
    })
  }

  private forgetOld(): void {
    const oldest = this.parts.clock.now() - NOTICE_MEMORY - NOTICE_ECHO
    for (const [id, { at }] of this.known) if (at <= oldest && !this.echoes.has(id)) this.known.delete(id)
  }
}
