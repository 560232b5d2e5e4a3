import type { Timer } from '../../core/clock.ts'
import { MAX_HOPS } from '../../core/limits.ts'
import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { type Point, within } from '../../core/zone.ts'
import type { Linked } from '../links/index.ts'
import { contactOf, fitting } from '../links/index.ts'
import type { Contact, Find, Found, Inquiry, Sighting } from '../terms/messages.ts'
import { nearest } from './next-hop.ts'

/** How many hops of a Find may lead no closer, to get around a hole or a broken link. */
const MAX_DETOURS = 8

export interface Owner {
  readonly contact: Contact
  readonly neighbours: readonly Contact[]
  readonly hops: number
  readonly sighting?: Sighting | undefined
}

export interface Way {
  /** The link to ask through. By default it is the one nearest to the point. */
  readonly via?: Peer
  readonly inquiry?: Inquiry
  /** Looks for another owner of a point of ours. We are then on the trail twice, so the Find can't come back to us. */
  readonly other?: boolean
}

interface Question {
  readonly via: Peer
  readonly timer: Timer
  readonly done: (owner: Owner | undefined) => void
}

/** Finds the owner of a point. The answer retraces the question's trail, so the nodes between hold no state. */
export class Finder extends Part<Linked> {
  private readonly searches = new Map<number, Question>()

  /** `done` is always called, and never at once. */
  find(point: Point, done: Question['done'], { via, inquiry, other }: Way = {}): void {
    const { links, space, timing, clock, self } = this.parts
    const first = via ?? this.step(space.coordinates(point))?.peer
    // An id that can't be guessed keeps peers off the trail from answering.
    let id = Math.floor(clock.random() * 2 ** 32)
    while (this.searches.has(id)) id = (id + 1) % 2 ** 32
    const timer = clock.after(first === undefined ? 0 : timing.find, () => this.finish(id, undefined))
    this.searches.set(id, { via: first ?? '', timer, done })
    const find = { type: 'find', id, detours: 0, point, trail: other ? [self] : [] } as const
    if (first !== undefined) links.send(first, { ...find, ...(inquiry && { inquiry }) })
  }

  ourselves(hops: number): Owner {
    const { table, transport, self } = this.parts
    const contact = { peer: self, addresses: transport.addresses(), zones: table.zones }
    return { contact, neighbours: fitting(table.neighbours().map(contactOf)), hops }
  }

  onFind(from: Peer, find: Find, answer: (inquiry: Inquiry) => Sighting): void {
    const { table, links, space } = this.parts
    const reply = { type: 'found', id: find.id, trail: find.trail, hops: find.trail.length + 1 } as const
    if (within(table.zones, find.point)) {
      const { contact, neighbours } = this.ourselves(reply.hops)
      links.send(from, {
        ...reply,
        owner: contact,
        neighbours,
        ...(find.inquiry && { sighting: answer(find.inquiry) })
      })
      return
    }
    const trail = [...find.trail, from]
    const target = space.coordinates(find.point)
    // The origin may be asking whether it is itself the owner, so it is the one peer that a Find may visit twice.
    const hop = this.step(target, (peer) => {
      const visited = trail.lastIndexOf(peer)
      return visited > 0 || (visited === 0 && !within(table.links.get(peer)?.zones ?? [], find.point))
    })
    const detours = find.detours + (hop !== undefined && hop.distance < space.distance(table.zones, target) ? 0 : 1)
    if (hop === undefined || detours > MAX_DETOURS || trail.length >= MAX_HOPS) {
      links.send(from, { ...reply, owner: undefined, neighbours: [] })
    } else if (links.heard(hop.peer)) {
      links.send(hop.peer, { ...find, trail, detours })
    }
  }

  onFound(from: Peer, found: Found): void {
    const { links } = this.parts
    const next = found.trail.at(-1)
    if (next !== undefined && next !== this.parts.self) {
      // Finds are passed to members only, so no other peer has an answer to send back.
      const fromMember = (links.heard(from)?.claimed.length ?? 0) > 0
      if (fromMember && links.heard(next)) links.send(next, { ...found, trail: found.trail.slice(0, -1) })
    } else if (this.searches.get(found.id)?.via === from) {
      const { owner, neighbours, hops, sighting } = found
      this.finish(found.id, owner && { contact: owner, neighbours, hops, sighting })
    }
  }

  onLost(peer: Peer): void {
    for (const [id, search] of [...this.searches]) if (search.via === peer) this.finish(id, undefined)
  }

  /** A link that neither end needs may close before the answer is back, so it is taken only if no other leads closer. */
  private step(target: number[], avoid?: (peer: Peer) => boolean): ReturnType<typeof nearest> {
    const { table, space } = this.parts
    const lasting = table.members().filter(({ idleSince }) => idleSince === undefined)
    const hop = nearest(space, lasting, target, avoid)
    const closer = hop !== undefined && hop.distance < space.distance(table.zones, target)
    return closer ? hop : nearest(space, table.links.values(), target, avoid)
  }

  private finish(id: number, owner: Owner | undefined): void {
    const search = this.searches.get(id)
    if (search === undefined) return
    this.searches.delete(id)
    search.timer.cancel()
    search.done(owner)
    this.parts.schedule.soon()
  }
}
