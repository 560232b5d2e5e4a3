import { Part } from '../../core/part.ts'
import { type Point, within, type Zone } from '../../core/zone.ts'
import type { Owner, Routed } from '../routing/index.ts'
import type { Inquiry, Sighting } from '../terms/messages.ts'
import { Retry } from '../terms/schedule.ts'
import { type Duplicates, isSenior } from './duplicates.ts'
import { REGISTER_EVERY, type Register } from './register.ts'

/** How often, and how far apart, we ask a member about a duplicate that it has not heard from since we began. */
const ASKS = 3
const ASK_AGAIN = 400
/** The wait for the second search from a new place, which finds a duplicate that came at the same moment. */
const SECOND_LOOK = 4000

interface Round {
  readonly began: number
  readonly asked: Set<Point>
  open: number
  /** Whether every question so far has had an answer. */
  answered: boolean
  /** Whether there is any trace of another incarnation. */
  suspect: boolean
}

/**
 * Looks for another incarnation of our identity, before we take a place and then now and again. The owner of our id's point
 * says where others have registered, and the members there say whether they live.
 */
export class DuplicateSearch extends Part<Routed, { register: Register; duplicates: Duplicates }> {
  private search: Round | undefined
  /** A point in our own zones, or in those of a client's member. */
  private at: Point | undefined
  private readonly next = new Retry(this.parts.schedule, 'probe')
  private fresh = true
  /** Whether a search has ended. */
  searched = false

  /** `place` has the zones by which we can be found, if any. Tells whether a node without a place must still wait. */
  reconcile(place: readonly Zone[]): boolean {
    const { table, finder, register, duplicates, space, config } = this.parts
    for (const inquiry of register.moved()) finder.find(space.locate(inquiry.peer), () => {}, { inquiry })
    if (place[0] !== undefined && (this.at === undefined || !within(place, this.at))) {
      this.at = space.middle(place[0])
      this.next.dueAt = 0
      this.fresh = true
    }
    if (duplicates.resting()) {
      this.search = this.at = undefined
      this.searched = false
      this.next.dueAt = 0
    } else if (this.search === undefined && (table.zones.length > 0 || table.members().length > 0)) {
      if (this.next.isDue()) this.begin()
    }
    const { search } = this
    if (search === undefined || duplicates.run.since !== 0 || this.searched) return false
    // A member's own Find for a zone follows ours to the same point, so it hears of any trace in time.
    return search.suspect || config.client
  }

  private begin(): void {
    const { space, clock, self } = this.parts
    const point = space.locate(self)
    this.next.rest(this.fresh ? SECOND_LOOK : REGISTER_EVERY)
    this.fresh = this.at === undefined
    this.search = { began: clock.now(), asked: new Set([point]), open: 0, answered: true, suspect: false }
    this.ask(this.search, point, 1, this.at)
  }

  private ask(search: Round, point: Point, attempt: number, at?: Point): void {
    const { table, finder, register, duplicates, clock, schedule, self } = this.parts
    const inquiry: Inquiry = { peer: self, run: duplicates.run, ...(at !== undefined && { at }) }
    const askedAt = clock.now()
    const settle = (): void => {
      if (--search.open > 0 || this.search !== search) return
      this.search = undefined
      this.searched = true
      if (search.answered) duplicates.onAlone()
      schedule.soon()
    }
    const onAnswer = ({ elsewhere, duplicate }: Sighting): void => {
      if (this.search !== search) return
      for (const other of search.asked.size === 1 ? elsewhere : []) {
        search.suspect = true
        if (!search.asked.has(other) && search.asked.add(other)) this.ask(search, other, 1)
      }
      if (duplicate === undefined || !isSenior(duplicate.run, duplicates.run)) settle()
      else if (askedAt - duplicate.quiet >= search.began) duplicates.onRefused()
      else if (attempt === ASKS) settle()
      else {
        search.suspect = true
        clock.after(ASK_AGAIN, () => {
          this.ask(search, point, attempt + 1)
          settle()
        })
      }
    }
    search.open++
    if (within(table.zones, point)) onAnswer(register.answer(inquiry))
    else {
      const onOwner = (owner: Owner | undefined): void => {
        search.answered &&= owner !== undefined
        onAnswer(owner?.sighting ?? { elsewhere: [] })
      }
      finder.find(point, onOwner, { inquiry })
    }
  }
}
