import { retryDelay } from '../core/clock.ts'
import { type Failure, isPassing } from '../core/failure.ts'
import { MAX_HOPS, MAX_LISTED, MAX_ZONES } from '../core/limits.ts'
import type { Broadcast } from '../core/notice.ts'
import type { Peer } from '../core/overlay.ts'
import { coarsen, intersect, normalise, subtract, type Zone } from '../core/zone.ts'
import { DirectoryPart } from '../directory/config.ts'
import type { Delivery, Multicast } from '../directory/messages.ts'
import { asAck, type Requests } from '../directory/requests.ts'

const FOREIGN: Failure = { fault: 'invalid', detail: 'a client may multicast only its own word' }

/** A notice, and what a member does with it in those zones of its scope that are its own. */
export interface Errand {
  notice(): Multicast['notice']
  deliver(zones: readonly Zone[], done: (delivery: Delivery) => void): void
}

/**
 * Takes a notice to the owners of some zones, and brings back proof. Each member does its own part and splits the rest
 * among its links, so each is asked once. Only the origin tries again, in the zones that were missed.
 */
export class Multicasts extends DirectoryPart<{ overlay: Broadcast; requests: Requests }> {
  /** `done` is told whether all have confirmed it. They haven't if an older member is in the way, or once it is `over`. */
  send(
    scope: readonly Zone[],
    errand: Errand,
    over: (missed: readonly Zone[]) => boolean,
    done: (confirmed: boolean) => void,
    attempt = 0
  ): void {
    const { clock, config } = this.parts
    this.round(scope, errand, ({ missed = [], blocked }) => {
      const left = intersect(scope, missed)
      if (blocked === true || left.length === 0) return done(blocked !== true)
      clock.after(retryDelay(clock, 'request', attempt, attempt < 16 ? undefined : config.patience), () =>
        over(left) ? done(false) : this.send(left, errand, over, done, attempt + 1)
      )
    })
  }

  onMulticast(from: Peer, multicast: Multicast, errand: Errand): void {
    const { scope, hops, notice } = multicast
    const { overlay, requests } = this.parts
    const author = notice.type === 'will' ? notice.will.provider : notice.type === 'backlog' && notice.provider
    const answer = requests.accept(
      from,
      multicast,
      overlay.roleOf(from) === 'client' && author !== from ? FOREIGN : undefined
    )
    if (answer !== undefined) this.round(scope, errand, answer, from, hops)
  }

  /** One try. A part that has no route, or whose link is lost, comes back as missed. */
  round(scope: readonly Zone[], errand: Errand, done: (delivery: Delivery) => void, from?: Peer, hops = 0): void {
    const { overlay, requests, config } = this.parts
    const parts = new Map<Peer, Zone[]>()
    const results: Delivery[] = []
    for (const zone of subtract(normalise(scope), overlay.zones)) {
      const hop = overlay.hopInto(zone, (peer) => peer === from || !overlay.supports(peer, 'multicast'))
      if (hop !== undefined && hops < MAX_HOPS) parts.set(hop, [...(parts.get(hop) ?? []), zone])
      else results.push({ missed: [zone], blocked: hop === undefined && this.isBlocked(zone, from) })
    }
    let open = 1
    const collect = (result: Delivery): void => {
      results.push(result)
      if (--open > 0) return
      const missed = results.flatMap((each) => each.missed ?? [])
      const wanted = results.flatMap((each) => each.wanted ?? []).slice(0, MAX_LISTED)
      done({ missed: coarsen(missed, MAX_ZONES), blocked: results.some(({ blocked }) => blocked), wanted })
    }
    for (const [peer, zones] of parts) {
      while (zones.length > 0) {
        const part = zones.splice(0, MAX_ZONES)
        const request = { type: 'multicast', hops: hops + 1, scope: part, notice: errand.notice() } as const
        open++
        requests.send(peer, request, config.timeout, (reply) => {
          const { failure, ...delivery } = asAck(reply)
          collect(failure === undefined ? delivery : { missed: part, blocked: !isPassing(failure) })
        })
      }
    }
    const own = intersect(scope, overlay.zones)
    if (own.length > 0) errand.deliver(own, collect)
    else collect({})
  }

  private isBlocked(zone: Zone, from: Peer | undefined): boolean {
    return this.parts.overlay.hopInto(zone, (peer) => peer === from) !== undefined
  }
}
