import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import type { Point, Zone } from '../../core/zone.ts'
import { contactOf, isStaying, type Link } from '../links/index.ts'
import { type Owner, type Routed, Search } from '../routing/index.ts'
import type { Contact } from '../terms/messages.ts'

/** A Join that waits for the giver's link, or for its answer. */
type Request = { readonly giver: Contact; readonly until: number; sent: boolean }

/** After so many tries at the point that follows from our id, other points are tried. */
const TRIES_AT_OWN_POINT = 3
/** The chance that we ask a busy giver again. A new one costs a search and a connection, but a crowd must disperse. */
const PERSISTENCE = 0.7

const largest = ({ zones }: Contact): Zone | undefined => zones.toSorted((a, b) => a.length - b.length)[0]
const depth = (contact: Contact): number => largest(contact)?.length ?? Infinity

/** One member's quest for a zone: it finds the owner of a point, and asks for half of the largest zone around there. */
export class ZoneRequest extends Part<Routed> {
  private readonly search = new Search(this.parts, 'request')
  private request: Request | undefined
  /** Whether other joiners have got in our way. */
  private contended = false

  get attempts(): number {
    return this.search.attempts
  }

  /** Whether a Grant from this peer answers our Join. */
  awaits(peer: Peer): boolean {
    return this.request?.sent === true && this.request.giver.peer === peer
  }

  onBusy(peer: Peer): void {
    const { clock, schedule } = this.parts
    if (this.request === undefined || !this.awaits(peer)) return
    this.contended = true
    this.request.sent = false
    if (clock.random() < PERSISTENCE) schedule.soon()
    else this.retry()
  }

  advance(entrance: Link): void {
    const { links, schedule } = this.parts
    if (this.request === undefined) {
      this.find(entrance)
      return
    }
    const { giver, until, sent } = this.request
    links.want(giver)
    const link = links.heard(giver.peer)
    if (schedule.reached(until) || links.gaveUp(giver.peer) || (sent && link === undefined)) this.retry()
    else if (link !== undefined && !sent) this.ask(link, this.request)
  }

  private find(entrance: Link): void {
    const { space, self } = this.parts
    const { search } = this
    const point = (): Point => space.locate(search.attempts < TRIES_AT_OWN_POINT ? self : `${self}/${search.attempts}`)
    const onOwner = (owner: Owner | undefined): void => {
      // After a restart, the silent owner of our point may well be our own earlier incarnation.
      if (owner === undefined) search.attempts = Math.max(search.attempts, TRIES_AT_OWN_POINT - 1)
      this.turnTo(owner && this.choose(owner.contact, owner.neighbours))
    }
    search.ask(point, onOwner, { via: entrance.peer })
  }

  /** The giver's zones may have changed since we chose it. If so, we choose again from its own State. */
  private ask(link: Link, request: Request): void {
    const giver = contactOf(link)
    const zone = isStaying(link) ? largest(giver) : undefined
    const changed = zone !== largest(request.giver)
    this.contended ||= changed
    const choice = changed ? this.choose(giver, link.state?.contacts ?? []) : giver
    if (zone === undefined) this.retry()
    else if (choice !== giver) this.turnTo(choice)
    else {
      request.sent = true
      this.parts.links.send(link.peer, { type: 'join', zone })
    }
  }

  /**
   * The holder of the largest zone, of those who have not lately turned us away. `first` wins a tie. In a crowd it also
   * wins with half the size, or all would queue for the last few large zones while the other members stood idle.
   */
  private choose(first: Contact, others: readonly Contact[]): Contact | undefined {
    const { links, self } = this.parts
    const rank = (contact: Contact): number => depth(contact) - Number(this.contended && contact === first)
    return [first, ...others]
      .filter(({ peer, zones }) => peer !== self && zones.length > 0 && !links.gaveUp(peer))
      .sort((a, b) => rank(a) - rank(b))[0]
  }

  private turnTo(giver: Contact | undefined): void {
    const { timing, clock, schedule } = this.parts
    if (giver === undefined) this.retry()
    else this.request = { giver, until: clock.now() + timing.greeting + timing.grant, sent: false }
    schedule.soon()
  }

  private retry(): void {
    this.request = undefined
    this.search.postpone()
  }
}
