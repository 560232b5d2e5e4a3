import type { Timer } from '../core/clock.ts'
import { MAX_LISTED } from '../core/limits.ts'
import { type Broadcast, NOTICE_ECHO, NOTICE_MEMORY, type Recall } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import type { Zone } from '../core/zone.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Republishing } from '../provider/republishing.ts'
import type { Backlogs } from './backlogs.ts'
import type { Errand } from './multicasts.ts'

/** A provider that has lost the overlay greets it again at least once a second, and is waited for so long. */
export const RETURN = 2500
/** A link that has not answered by then has stalled. An older peer takes up to 30 s, and so may any that relays. */
const STALLED = 35_000
const POLL = 250

/** Told whether all who should have answered have. */
type Done = (whole: boolean) => void

/** `quiet`: no owner would hear of a backlog. A link can't be told that, so only clients get such a recall from us. */
type Heard = Omit<Recall, 'type' | 'awaited'> & { readonly quiet?: boolean }

interface Known {
  readonly id: number
  readonly zones: readonly Zone[]
  readonly at: number
  readonly local: boolean
  readonly quiet: boolean
  /** How far we are with it as a provider. Once the owner knows of our backlog, we have answered. */
  own: 'begun' | 'reported' | 'finished'
  readonly told: Set<Peer>
  /** The links that owe an answer, and until when. `relays`: it speaks for other members too. */
  readonly awaited: Map<Peer, { until: number; readonly relays: boolean }>
  /** Whether a link that relays was lost before it had answered. */
  partial: boolean
  /** Who waits for our answer, and whether for that of our links too. */
  waiting: Array<{ readonly from: Peer | undefined; readonly links: boolean; readonly done: Done }>
}

type Parts = {
  overlay: Broadcast
  republishing: Republishing
  backlogs: Backlogs
}

/**
 * Every peer's part in a recall: it publishes its own entries again, and asks the links that no multicast reaches, which
 * are those without a zone. Beside older members a recall is flooded instead, and all links are asked.
 */
export class Recalls extends DirectoryPart<Parts> {
  private readonly known = new Map<number, Known>()
  private readonly open = new Set<Known>()
  /** A recall of everything, which stands for those that we had to forget too soon. */
  private forgotten: Pick<Known, 'id' | 'at'> | undefined
  private timer: Timer | undefined
  /** When a multicast last brought a recall that no one waits for. */
  unawaitedAt = -Infinity

  errand(recall: () => Recall): Errand {
    const deliver: Errand['deliver'] = (zones, done) => {
      const { awaited, ...heard } = { ...recall(), local: true }
      if (awaited) return this.hear(heard, undefined, (whole) => done({ missed: whole ? [] : zones }))
      this.unawaitedAt = this.parts.clock.now()
      this.hear({ ...heard, quiet: true }, undefined)
      done({})
    }
    return { notice: recall, deliver }
  }

  onRecall(from: Peer, recall: Recall): void {
    const { overlay } = this.parts
    const answer: Done = (whole) => {
      // An older peer would take a partial answer for a whole one.
      if (whole) overlay.notify(from, { type: 'republished', id: recall.id })
      else if (overlay.supports(from, 'multicast'))
        overlay.notify(from, { type: 'republished', id: recall.id, partial: true })
    }
    const current = recall.local === true || recall.age < NOTICE_MEMORY
    if (current && overlay.roleOf(from) === 'member') this.hear(recall, from, recall.awaited ? answer : undefined)
    else if (recall.awaited) answer(true)
  }

  /** Takes a recall, from a link or from here, and passes it on. */
  hear(recall: Heard, from: Peer | undefined, done?: Done): void {
    const { overlay, republishing } = this.parts
    const news = !this.known.has(recall.id)
    const known = this.known.get(recall.id) ?? this.add(recall)
    if (known === undefined) {
      republishing.all()
      done?.(false)
      return
    }
    // A flood's first sender waits for all that lies behind us. To make any other wait so could close a circle.
    const links = done !== undefined && (known.local ? from === undefined : news)
    // One that we may have had and forgotten goes to no member, or it could go round for ever.
    const echo = from !== undefined && known.at < (this.forgotten?.at ?? -Infinity) + NOTICE_ECHO
    const isBelow = (peer: Peer): boolean =>
      echo || known.quiet ? overlay.roleOf(peer) === 'client' : overlay.zonesOf(peer).length === 0
    const concerned = (peer: Peer): boolean => peer !== from && (!known.local || isBelow(peer))
    if (overlay.isMember && (news || links)) {
      for (const peer of overlay.broadcastPeers()) if (concerned(peer)) this.tell(peer, known, links)
    }
    if (done === undefined) return
    if (from === undefined || !known.waiting.some((other) => other.from === from))
      known.waiting.push({ from, links, done })
    this.open.add(known)
    this.check(known)
  }

  onRepublished(from: Peer, id: number, partial: boolean): void {
    const known = this.known.get(id)
    const awaited = known?.awaited.get(from)
    if (known === undefined || awaited === undefined) return
    known.awaited.delete(from)
    known.partial ||= partial && awaited.relays
    this.check(known)
  }

  remembered(): number[] {
    this.forgetOld()
    return [...this.known.keys()].slice(-MAX_LISTED)
  }

  /** Tells a link the recalls that it has missed. */
  tellAllBut(peer: Peer, ids: ReadonlySet<number>): void {
    const { overlay, clock } = this.parts
    const recent = clock.now() - NOTICE_MEMORY
    for (const known of this.known.values()) {
      if (known.at > recent && !known.quiet && !ids.has(known.id)) this.tell(peer, known, this.open.has(known))
    }
    const { id = 0, at = recent } = this.forgotten ?? {}
    if (at <= recent || ids.has(id)) return
    overlay.notify(peer, { type: 'recall', id, zones: [''], age: clock.now() - at, awaited: false, local: true })
  }

  /** The peers whose answers we wait for. */
  peers(): Peer[] {
    return [...this.open].flatMap(({ awaited }) => [...awaited.keys()])
  }

  /** A lost link is no answer. A provider has time to report through another, and a flood must be sent again. */
  onLinkLost(peer: Peer): void {
    for (const known of this.known.values()) {
      const awaited = known.awaited.get(peer)
      known.told.delete(peer)
      if (awaited?.relays === true) this.onRepublished(peer, known.id, true)
      else if (awaited !== undefined) awaited.until = Math.min(awaited.until, this.parts.clock.now() + RETURN)
    }
  }

  private add({ id, zones, age, local = false, quiet = false }: Heard): Known | undefined {
    const { backlogs, clock } = this.parts
    if (!this.makeRoom(local)) return undefined
    const at = clock.now() - age
    const progress = { told: new Set<Peer>(), awaited: new Map(), partial: false, waiting: [] }
    const known: Known = { id, zones, at, local, quiet, own: 'begun', ...progress }
    this.known.set(id, known)
    backlogs.begin(quiet ? undefined : id, zones, at, (finished) => {
      if (known.own !== 'finished') known.own = finished ? 'finished' : 'reported'
      this.check(known)
    })
    return known
  }

  private tell(peer: Peer, known: Known, awaited: boolean): void {
    const { overlay, clock } = this.parts
    const { id, zones, at, local, told } = known
    const relays = !local && overlay.zonesOf(peer).length > 0
    if (told.has(peer)) return
    if (awaited) {
      told.add(peer)
      const prompt = !relays && overlay.supports(peer, 'multicast')
      known.awaited.set(peer, { until: clock.now() + (prompt ? overlay.timing.failure : STALLED), relays })
    }
    overlay.notify(peer, { type: 'recall', id, zones, age: clock.now() - at, awaited, ...(local && { local }) })
  }

  private check(known: Known): void {
    const { clock } = this.parts
    for (const [peer, { until }] of known.awaited) if (clock.now() >= until) known.awaited.delete(peer)
    const ready = known.waiting.filter(({ links }) => known.own !== 'begun' && !(links && known.awaited.size > 0))
    known.waiting = known.waiting.filter((waiter) => !ready.includes(waiter))
    if (known.waiting.length === 0) this.open.delete(known)
    for (const { links, done } of ready) done(!(links && known.partial))
    if (this.open.size === 0) return
    this.timer ??= clock.after(POLL, () => {
      this.timer = undefined
      for (const each of [...this.open]) this.check(each)
    })
  }

  /** A flood must be remembered until its echoes have died down. Floods can't take the room for those under way. */
  private makeRoom(local: boolean): boolean {
    const { config, clock } = this.parts
    this.forgetOld()
    for (const known of this.known.values()) {
      if (this.known.size < config.memory.recalls) break
      if (!known.local || known.own !== 'finished' || this.open.has(known)) continue
      this.known.delete(known.id)
      this.forgotten = {
        id: Math.floor(clock.random() * 2 ** 32),
        at: Math.max(known.at, this.forgotten?.at ?? known.at)
      }
    }
    return this.known.size < config.memory.recalls + (local ? MAX_LISTED : 0)
  }

  private forgetOld(): void {
    const oldest = this.parts.clock.now() - NOTICE_MEMORY - NOTICE_ECHO
    for (const known of this.known.values()) {
      if (known.at > oldest) break
      if (known.own === 'finished' && !this.open.has(known)) this.known.delete(known.id)
    }
  }
}
