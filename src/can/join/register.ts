import { MAX_INCARNATIONS } from '../../core/limits.ts'
import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { type Point, within, type Zone } from '../../core/zone.ts'
import type { Linked } from '../links/index.ts'
import type { Inquiry, Sighting } from '../terms/messages.ts'
import type { Duplicates } from './duplicates.ts'

/** How often a peer says where it is. A record lasts for two and a half of these. */
export const REGISTER_EVERY = 60_000
const MAX_PEERS = 4096

type Whereabouts = Inquiry & { readonly at: Point; readonly until: number }

/** Where the peers are whose ids map into our zones, so that a second use of an id can be traced to the first. */
export class Register extends Part<Linked, { duplicates: Duplicates }> {
  private readonly peers = new Map<Peer, Whereabouts[]>()
  private zones: readonly Zone[] = []

  /** Records where the asker is, if it says so, and tells what we know of other incarnations with its id. */
  answer(inquiry: Inquiry): Sighting {
    const { clock } = this.parts
    const { peer, run, at } = inquiry
    const others = (this.peers.get(peer) ?? []).filter((each) => each.run.id !== run.id && each.until > clock.now())
    if (at !== undefined) {
      this.peers.delete(peer)
      this.peers.set(
        peer,
        [...others, { peer, run, at, until: clock.now() + 2.5 * REGISTER_EVERY }].slice(-MAX_INCARNATIONS)
      )
      for (const oldest of this.peers.keys()) {
        if (this.peers.size <= MAX_PEERS) break
        this.peers.delete(oldest)
      }
    }
    const duplicate = this.duplicateOf(inquiry)
    return { elsewhere: [...new Set(others.map((each) => each.at))], ...(duplicate && { duplicate }) }
  }

  /** Gives up the records whose points are no longer ours, for their new owners. */
  *moved(): Generator<Inquiry> {
    const { table, space, clock } = this.parts
    if (this.zones === table.zones) return
    this.zones = table.zones
    for (const [peer, records] of this.peers) {
      if (within(table.zones, space.locate(peer))) continue
      this.peers.delete(peer)
      for (const { until, ...inquiry } of records) if (until > clock.now()) yield inquiry
    }
  }

  /** We, or a peer that we are linked with. That one is pinged, so that the next answer shows whether it lives. */
  private duplicateOf({ peer, run }: Inquiry): Sighting['duplicate'] {
    const { links, duplicates, clock, self } = this.parts
    if (peer === self) return duplicates.run.id === run.id ? undefined : { run: duplicates.run, quiet: 0 }
    const link = links.heard(peer)
    if (link?.state?.run === undefined || link.state.run.id === run.id) return undefined
    links.send(peer, { type: 'ping' })
    return { run: link.state.run, quiet: Math.ceil(clock.now() - link.heardAt) }
  }
}
