import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import { isStaying, type Link } from '../links/index.ts'
import type { Owner, Routed } from '../routing/index.ts'
import { TIMING } from '../terms/config.ts'
import type { Address, Contact } from '../terms/messages.ts'
import { Retry } from '../terms/schedule.ts'
import type { Bootstrap } from './bootstrap.ts'

/** How many bootstrap peers a client compares with its home. */
const MAX_COMPARED = 8
/** A member whose round trip is within so many ms of the nearest's is as good. */
const AS_NEAR = 15
/** How often a comparison looks for Pongs, in ms. */
const POLL = 100

type Stage =
  | { readonly type: 'resting' }
  | { readonly type: 'timing'; readonly rivals: readonly Contact[]; readonly since: number }
  /** The home is being asked who owns a zone of `link`, to show that the two are in one overlay. */
  | { readonly type: 'checking'; readonly link: Link; sameOverlay?: boolean }

/** All that we have learned since we came to this home without choosing it. */
interface Stay {
  home: Peer
  stage: Stage
  readonly next: Retry
  timed: Set<Peer>
  nearest: number
}

/**
 * Spreads clients over their bootstrap peers. A client attaches to whichever answers first, which is the same for all.
 * It then times the rest, and moves to its favourite among the nearest. Those that are down are timed when they are back.
 */
export class Homes extends Part<Routed, { bootstrap: Bootstrap }> {
  private stay: Stay | undefined

  /** Our favourites first. Each client has an order of its own, which members that come and go leave as it is. */
  ranked<T extends Address>(members: readonly T[]): T[] {
    const { space, self } = this.parts
    if (members.length < 2) return [...members]
    return members
      .map((member) => ({ member, rank: space.locate(`${self}/${member.peer}`) }))
      .sort((a, b) => (a.rank < b.rank ? -1 : 1))
      .map(({ member }) => member)
  }

  /** Returns the member to attach to, which is `home` unless a better one has been found. */
  reconcile(home: Link): Peer {
    const { links, schedule, config } = this.parts
    if (config.failureTimeout === Infinity) return home.peer
    if (this.stay?.home !== home.peer) {
      const next = new Retry(schedule, 'probe').postpone()
      this.stay = { home: home.peer, stage: { type: 'resting' }, next, timed: new Set(), nearest: Infinity }
    }
    const { stay } = this
    if (stay.stage.type === 'resting' && stay.next.isDue()) stay.stage = this.begin(stay)
    if (stay.stage.type === 'timing') stay.stage = this.time(stay, home, stay.stage)
    if (stay.stage.type !== 'checking') return stay.home
    const { link, sameOverlay } = stay.stage
    links.want(link)
    if (sameOverlay === undefined) return stay.home
    if (sameOverlay && links.heard(link.peer) === link && isStaying(link)) stay.home = link.peer
    else stay.timed.delete(link.peer)
    stay.stage = this.rest(stay)
    return stay.home
  }

  private begin(stay: Stay): Stage {
    const others = this.ranked(this.parts.bootstrap.listed().filter(({ peer }) => peer !== stay.home))
    const compared = others.slice(0, MAX_COMPARED)
    stay.timed = new Set(others.map(({ peer }) => peer).filter((peer) => stay.timed.has(peer)))
    const rivals = compared.filter(({ peer }) => !stay.timed.has(peer))
    return rivals.length === 0 ? this.rest(stay) : { type: 'timing', rivals, since: this.parts.clock.now() }
  }

  private time(stay: Stay, home: Link, stage: Stage & { type: 'timing' }): Stage {
    const { links, roundTrips, timing, clock, schedule } = this.parts
    const rivals = stage.rivals.filter(({ peer }) => !links.failedSince(peer, stage.since))
    for (const rival of rivals) links.want(rival, 'zones')
    const heard = rivals.flatMap(({ peer }) => links.heard(peer) ?? [])
    const untimed = (heard.length === 0 ? [] : [home, ...heard]).filter((link) => this.distance(link) === Infinity)
    for (const link of untimed) if (!roundTrips.awaits(link, -Infinity)) links.send(link.peer, { type: 'ping' })
    const complete = untimed.length === 0 && heard.length === rivals.length
    if (complete || schedule.reached(stage.since + 2 * timing.greeting)) return this.choose(stay, home, heard)
    schedule.at(clock.now() + POLL)
    return stage
  }

  /** A home that is no bootstrap peer relieves those that are, and is given up only for a nearer one. */
  private choose(stay: Stay, home: Link, heard: readonly Link[]): Stage {
    const { finder, bootstrap, space } = this.parts
    const rivals = heard.filter((link) => this.distance(link) < Infinity && link.zones.length > 0 && isStaying(link))
    if (this.distance(home) === Infinity) return this.rest(stay)
    for (const link of [home, ...rivals]) {
      stay.timed.add(link.peer)
      stay.nearest = Math.min(stay.nearest, this.distance(link))
    }
    const listed = bootstrap.listed().some(({ peer }) => peer === home.peer)
    const order = listed ? this.ranked([home, ...rivals]) : [home, ...this.ranked(rivals)]
    const link = order.find((each) => this.distance(each) <= stay.nearest + AS_NEAR) ?? home
    if (link === home) return this.rest(stay)
    const stage: Stage = { type: 'checking', link }
    const onOwner = (owner: Owner | undefined): void => {
      stage.sameOverlay = owner?.contact.peer === link.peer
    }
    finder.find(space.middle(link.zones[0] ?? ''), onOwner, { via: home.peer })
    return stage
  }

  private rest({ next }: Stay): Stage {
    next.postpone(TIMING.probeRest)
    return { type: 'resting' }
  }

  private distance(link: Link): number {
    return this.parts.roundTrips.distance(link) ?? Infinity
  }
}
