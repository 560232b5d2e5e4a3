import { backoff } from '../core/clock.ts'
import { type Point, within, type Zone } from '../core/zone.ts'
import type { Finder } from './find.ts'
import type { Inquiry, Sighting } from './messages.ts'
import { Part } from './part.ts'
import { REGISTER_EVERY, type Register } from './register.ts'
import type { Table } from './table.ts'
import { isSenior, type Twins } from './twins.ts'

/** How often, and how far apart, we ask a member about a twin that it has not heard from since we began. */
const ASKS = 3
const ASK_AGAIN = 400
/** The wait for the second search from a new place, which finds a twin that came at the same moment. */
const SECOND_LOOK = 4000

interface Search {
  readonly began: number
  readonly asked: Set<Point>
  open: number
  /** Whether every question so far has had an answer. */
  answered: boolean
  /** Whether there is any trace of another run. */
  suspect: boolean
}

/**
 * Looks for another run of our identity, before we take a place and then now and again. The owner of our id's point
 * says where others have registered, and the members there say whether they live.
 */
export class TwinSearch extends Part<{ table: Table; finder: Finder; register: Register; twins: Twins }> {
  private search: Search | undefined
  /** A point in our own zones, or in those of a client's member. */
  private at: Point | undefined
  private dueAt = 0
  private fresh = true
  /** Whether a search has ended. */
  searched = false

  /** `place` has the zones by which we can be found, if any. Tells whether a node without a place must still wait. */
  review(place: readonly Zone[]): boolean {
    const { table, finder, register, twins, space, config, reviews } = this.parts
    for (const inquiry of register.moved()) finder.find(space.locate(inquiry.peer), () => {}, undefined, inquiry)
    if (place[0] !== undefined && (this.at === undefined || !within(place, this.at))) {
      this.at = space.pointAt(space.centre(place[0]))
      this.dueAt = 0
      this.fresh = true
    }
    if (twins.resting()) {
      this.search = this.at = undefined
      this.searched = false
      this.dueAt = 0
    } else if (this.search === undefined && (table.zones.length > 0 || table.members().length > 0)) {
      if (reviews.reached(this.dueAt)) this.begin()
    }
    const { search } = this
    if (search === undefined || twins.run.since !== 0 || this.searched) return false
    // A member's own Find for a zone follows ours to the same point, so it hears of any trace in time.
    return search.suspect || config.client
  }

  private begin(): void {
    const { space, clock, self } = this.parts
    const point = space.locate(self)
    this.dueAt = clock.now() + backoff(clock, this.fresh ? SECOND_LOOK : REGISTER_EVERY, 0, REGISTER_EVERY)
    this.fresh = this.at === undefined
    this.search = { began: clock.now(), asked: new Set([point]), open: 0, answered: true, suspect: false }
    this.ask(this.search, point, 1, this.at)
  }

  private ask(search: Search, point: Point, attempt: number, at?: Point): void {
    const { table, finder, register, twins, clock, reviews, self } = this.parts
    const inquiry: Inquiry = { peer: self, run: twins.run, ...(at !== undefined && { at }) }
    const askedAt = clock.now()
    const settle = (): void => {
      if (--search.open > 0 || this.search !== search) return
      this.search = undefined
      this.searched = true
      if (search.answered) twins.onAlone()
      reviews.soon()
    }
    const onAnswer = ({ elsewhere, twin }: Sighting): void => {
      if (this.search !== search) return
      for (const other of search.asked.size === 1 ? elsewhere : []) {
        search.suspect = true
        if (!search.asked.has(other) && search.asked.add(other)) this.ask(search, other, 1)
      }
      if (twin === undefined || !isSenior(twin.run, twins.run)) settle()
      else if (askedAt - twin.quiet >= search.began) twins.onRefused()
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
      const onOwner: Parameters<Finder['find']>[1] = (owner) => {
        search.answered &&= owner !== undefined
        onAnswer(owner?.sighting ?? { elsewhere: [] })
      }
      finder.find(point, onOwner, undefined, inquiry)
    }
  }
}
