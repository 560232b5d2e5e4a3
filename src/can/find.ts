import type { Timer } from '../core/clock.ts'
import { MAX_HOPS } from '../core/limits.ts'
import type { Peer } from '../core/overlay.ts'
import { type Point, within } from '../core/zone.ts'
import type { CanTransport, Send } from './config.ts'
import type { Links } from './links.ts'
import type { Contact, Find, Found, Inquiry, Sighting } from './messages.ts'
import { Part } from './part.ts'
import { nearest } from './routing.ts'
import { contactOf, fitting, type Table } from './table.ts'

/** How many hops of a Find may lead no closer, to get around a hole or a broken link. */
const MAX_DETOURS = 8

export interface Owner {
  readonly contact: Contact
  readonly neighbours: readonly Contact[]
  readonly hops: number
  readonly sighting?: Sighting | undefined
}

interface Search {
  readonly via: Peer
  readonly timer: Timer
  readonly done: (owner: Owner | undefined) => void
}

/** Finds the owner of a point. The answer retraces the question's trail, so the nodes between hold no state. */
export class Finder extends Part<{ table: Table; links: Links; transport: CanTransport; send: Send }> {
  private readonly searches = new Map<number, Search>()

  /** Asks through `via`, or through the link nearest to the point. `done` is always called, and never at once. */
  find(point: Point, done: (owner: Owner | undefined) => void, via?: Peer, inquiry?: Inquiry): void {
    const { table, space } = this.parts
    const first = via ?? nearest(space, table.links.values(), space.coordinates(point))?.peer
    this.begin({ point, trail: [], ...(inquiry && { inquiry }) }, first, done)
  }

  /** Looks for another owner of a point of ours. Since we are on the trail twice, the Find can't come back to us. */
  findOther(point: Point, via: Peer, done: (owner: Owner | undefined) => void): void {
    this.begin({ point, trail: [this.parts.self] }, via, done)
  }

  ourselves(hops: number): Owner {
    const { table, transport, self } = this.parts
    const contact = { peer: self, addresses: transport.addresses(), zones: table.zones }
    return { contact, neighbours: fitting(table.neighbours().map(contactOf)), hops }
  }

  onFind(from: Peer, find: Find, answer: (inquiry: Inquiry) => Sighting): void {
    const { table, links, send, space } = this.parts
    const reply = { type: 'found', id: find.id, trail: find.trail, hops: find.trail.length + 1 } as const
    if (within(table.zones, find.point)) {
      const { contact, neighbours } = this.ourselves(reply.hops)
      send(from, { ...reply, owner: contact, neighbours, ...(find.inquiry && { sighting: answer(find.inquiry) }) })
      return
    }
    const trail = [...find.trail, from]
    const target = space.coordinates(find.point)
    // The origin may be asking whether it is itself the owner, so it is the one peer that a Find may visit twice.
    const hop = nearest(space, table.links.values(), target, (peer) => {
      const visited = trail.lastIndexOf(peer)
      return visited > 0 || (visited === 0 && !within(table.links.get(peer)?.zones ?? [], find.point))
    })
    const detours = find.detours + (hop !== undefined && hop.distance < space.distance(table.zones, target) ? 0 : 1)
    if (hop === undefined || detours > MAX_DETOURS || trail.length >= MAX_HOPS) {
      send(from, { ...reply, owner: undefined, neighbours: [] })
    } else if (links.heard(hop.peer)) {
      send(hop.peer, { ...find, trail, detours })
    }
  }

  onFound(from: Peer, found: Found): void {
    const { links, send } = this.parts
    const next = found.trail.at(-1)
    if (next !== undefined && next !== this.parts.self) {
      // Finds are passed to members only, so no other peer has an answer to send back.
      const fromMember = (links.heard(from)?.claimed.length ?? 0) > 0
      if (fromMember && links.heard(next)) send(next, { ...found, trail: found.trail.slice(0, -1) })
    } else if (this.searches.get(found.id)?.via === from) {
      const { owner, neighbours, hops, sighting } = found
      this.finish(found.id, owner && { contact: owner, neighbours, hops, sighting })
    }
  }

  onLost(peer: Peer): void {
    for (const [id, search] of [...this.searches]) if (search.via === peer) this.finish(id, undefined)
  }

  private begin(find: Pick<Find, 'point' | 'trail' | 'inquiry'>, via: Peer | undefined, done: Search['done']): void {
    const { send, timing, clock } = this.parts
    // An id that can't be guessed keeps peers off the trail from answering.
    let id = Math.floor(clock.random() * 2 ** 32)
    while (this.searches.has(id)) id = (id + 1) % 2 ** 32
    const timer = clock.after(via === undefined ? 0 : timing.find, () => this.finish(id, undefined))
    this.searches.set(id, { via: via ?? '', timer, done })
    if (via !== undefined) send(via, { type: 'find', id, detours: 0, ...find })
  }

  private finish(id: number, owner: Owner | undefined): void {
    const search = this.searches.get(id)
    if (search === undefined) return
    this.searches.delete(id)
    search.timer.cancel()
    search.done(owner)
    this.parts.reviews.soon()
  }
}
