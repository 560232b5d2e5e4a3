import { MAX_ZONES } from '../../core/limits.ts'
import type { Peer, PlacementHooks } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { anyOverlap, intersect, overlaps, subtract, type Zone } from '../../core/zone.ts'
import { contactOf, type Link } from '../links/index.ts'
import type { Owning } from '../ownership/index.ts'
import type { Contact } from '../terms/messages.ts'

interface Dispute {
  readonly rival: Contact
  readonly since: number
  /** The contested zones in which a third member backed the rival, so that it may have taken writes there. */
  backed: readonly Zone[]
}

/**
 * Between the only two members there can be no witness. Each gives up contested space, from its own `side`, until it is
 * down to half of the whole: what a joiner would have got.
 */
function surplus(ours: readonly Zone[], contested: readonly Zone[], side: '0' | '1'): Zone[] {
  let excess = ours.reduce((area, zone) => area + 2 ** -zone.length, -0.5)
  const given: Zone[] = []
  for (let zone of side === '0' ? contested : contested.toReversed()) {
    if (excess <= 0) break
    while (2 ** -zone.length > excess) zone += side
    given.push(zone)
    excess -= 2 ** -zone.length
  }
  return given
}

/**
 * Settles overlapping claims, as after a partition or a freeze. A claim counts only if a witness backs it: a third
 * member beside the contested zone that has the claimant down as its holder. If both claims are backed, the smaller
 * zone stands and equal zones are halved.
 */
export class Overlaps extends Part<Owning> {
  yielded = 0
  private recalledAt = -Infinity
  private readonly disputes = new Map<Peer, Dispute>()

  /** The parts of our zones that a rival claims. A claim that finds no witness in time no longer counts. */
  private contested(): Zone[] {
    const { table, timing, schedule } = this.parts
    return [...this.disputes].flatMap(([peer, { since, backed }]) => {
      const claimed = intersect(table.zones, table.links.get(peer)?.claimed ?? [])
      return schedule.reached(since + timing.greeting) ? intersect(claimed, backed) : claimed
    })
  }

  reconcile(hooks: PlacementHooks): void {
    const { table, links, held, clock } = this.parts
    const rivals = table.rivals()
    for (const [peer, { rival, backed }] of this.disputes) {
      if (rivals.some((link) => link.peer === peer)) continue
      this.disputes.delete(peer)
      for (const zone of intersect(backed, table.zones))
        held.distrust([zone], { giver: rival, holders: [], heirsKnown: true })
    }
    for (const link of rivals) {
      if (!anyOverlap(table.zones, link.claimed)) continue
      const dispute = this.disputes.get(link.peer) ?? { rival: contactOf(link), since: clock.now(), backed: [] }
      // We may have founded an overlay that was there all along, and part of it may have been ours before a restart.
      if (table.zones[0] === '' && held.awaiting().length === 0 && this.disputes.size === 0) this.distrust()
      this.disputes.set(link.peer, dispute)
      for (const contact of link.state?.contacts ?? []) if (contact.zones.length > 0) links.want(contact)
      this.settle(link, dispute, hooks)
    }
    held.dispute(this.contested())
  }

  giveWay(zones: readonly Zone[], hooks: PlacementHooks, rival?: Link): void {
    this.yielded++
    this.parts.held.lose(zones, rival)
    hooks.yielded(zones)
  }

  private settle(rival: Link, dispute: Dispute, hooks: PlacementHooks): void {
    const { table, timing, schedule, self } = this.parts
    const contested = intersect(table.zones, rival.claimed)
    const backed = contested.filter((zone) => this.backs(rival.peer, zone, rival))
    dispute.backed = intersect([...dispute.backed, ...backed], table.zones)
    if (!schedule.reached(dispute.since + timing.settle)) return
    if (dispute.backed.length > 0) this.recallHoles(dispute, hooks)
    const twoOnly = table.members().every((link) => link === rival) && !this.backs(rival.peer, undefined, rival)
    const lost = twoOnly
      ? surplus(table.zones, contested, self < rival.peer ? '1' : '0')
      : table.zones.flatMap((ours) =>
          rival.claimed.flatMap((theirs) => (overlaps(ours, theirs) ? this.forfeit(ours, theirs, rival) : []))
        )
    if (lost.length === 0 || subtract(table.zones, lost).length > MAX_ZONES) return
    this.giveWay(lost, hooks, rival)
    // Our claim was wrong in part, so what we hold of the rest may not be the whole truth either.
    if (!twoOnly) this.distrust()
  }

  /** If our side has lost zones and not yet replaced their owners, the other side can't know what was written there. */
  private recallHoles({ since }: Dispute, hooks: PlacementHooks): void {
    const { table, ownership, timing, clock } = this.parts
    if (clock.now() - this.recalledAt < timing.failure || !ownership.hadHole(since - timing.greeting)) return
    this.recalledAt = clock.now()
    hooks.entriesMissing(subtract([''], table.zones))
  }

  private distrust(): void {
    const { table, held } = this.parts
    held.distrust(subtract(table.zones, held.awaiting()), { holders: [], heirsKnown: false })
  }

  /** What we give up of one zone to one overlapping claim. */
  private forfeit(ours: Zone, theirs: Zone, rival: Link): Zone[] {
    const { table, space, self } = this.parts
    const contested = ours.length > theirs.length ? ours : theirs
    // Where all beside us claim the zone themselves, a witness to any part of the rival's claim must do.
    const impartial = table.members().filter((link) => !anyOverlap(link.claimed, [contested]))
    const alone = !impartial.some((link) => space.anyTouch([ours], link.zones))
    const rivalBacked = alone ? this.backs(rival.peer, undefined, rival) : this.backs(rival.peer, contested, rival)
    if (!rivalBacked) return []
    if (!this.backs(self, contested, rival)) return [contested]
    if (ours !== theirs) return contested === theirs ? [theirs] : []
    if (ours.length === space.depth) return self < rival.peer ? [] : [ours]
    return [ours + (self < rival.peer ? '1' : '0')]
  }

  /** Whether a witness has `holder` down for the zone; without a zone, for anything at all. */
  private backs(holder: Peer, zone: Zone | undefined, rival: Link): boolean {
    const { table, space } = this.parts
    for (const witness of table.links.values()) {
      const listed = witness.state?.contacts.find(({ peer }) => peer === holder)?.zones ?? []
      if (witness === rival || witness.claimed.length === 0 || listed.length === 0) continue
      if (zone === undefined || (anyOverlap(listed, [zone]) && space.anyTouch(witness.claimed, [zone]))) return true
    }
    return false
  }
}
