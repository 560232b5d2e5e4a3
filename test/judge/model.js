import { NOT_BEGUN } from './history.js'
import { TIMES } from './promises.js'
import { merged, overlaps } from './spans.js'

/** A key has one entry at most for each provider and instance. */
export const slotOf = ({ provider, instance }) => (instance === undefined ? provider : `${provider}/${instance}`)

/**
 * What the index should say, from the calls alone. Each slot of a key has a list of statements, the later replacing
 * the earlier. A statement may show from when it `began`, and must from when it is `settled`. One without an `offer`
 * says that there is no entry.
 */
export class Model {
  #keys = new Map()
  #conditions

  constructor(history, conditions) {
    this.#conditions = conditions
    const statements = history.runs.flatMap((run) => this.#statementsOf(run, history))
    for (const statement of statements.sort((a, b) => a.began - b.began)) {
      const slots = this.#keys.get(statement.key) ?? new Map()
      const slot = slotOf({ provider: statement.run.peer, instance: statement.instance })
      if (!slots.has(slot)) slots.set(slot, [])
      slots.get(slot).push(statement)
      this.#keys.set(statement.key, slots)
    }
  }

  /** The statements of each of the key's slots. */
  slots(key) {
    return this.#keys.get(key) ?? new Map()
  }

  /** When the entry of a statement may be missing although the statement stands, each with its allowance. */
  gaps(statement) {
    statement.gaps ??= [...this.#expiries(statement), ...this.#losses(statement), ...this.#delistings(statement)]
    return statement.gaps
  }

  /** When it must be missing, because its provider has gone. From `lostFrom` on, the will may have been lost. */
  ends(statement) {
    statement.ends ??= this.#ends(statement)
    return statement.ends
  }

  /** When an entry that `successor` has replaced may come back from a former holder. */
  revivals(statement, successor) {
    const { losses } = this.#conditions
    const expiry = Math.min(successor.began, statement.run.ended) + statement.offer.ttl
    return losses
      .filter(({ from, last }) => last >= successor.began && from <= successor.settled + TIMES.formerHolder)
      .flatMap((loss) => this.#unheard(successor, loss))
      .map(({ from, until }) => ({ from, until: Math.min(until, expiry + this.#transit(statement.began, expiry)) }))
  }

  /** A provider keeps trying what it could not get through: a withdrawal, or the way back from a provide. */
  #statementsOf(run, { writes }) {
    const later = (time) => this.#conditions.relisted(run, time)
    const statements = run.restored.map(({ key, instance, offer, unsure }) => {
      return { run, key, instance, offer, began: run.started, settled: unsure ? Infinity : later(run.started) }
    })
    const standing = new Map(run.restored.map(({ key, instance, offer }) => [`${key}\n${instance}`, offer]))
    const own = writes.filter((write) => write.run === run && write.error !== NOT_BEGUN)
    for (const [index, { key, instance, offer, began, ended, error }] of own.entries()) {
      const name = `${key}\n${instance}`
      const acknowledged = error === undefined && ended < Infinity
      const settled = acknowledged ? ended : offer === undefined && ended < Infinity ? later(ended) : Infinity
      statements.push({ run, key, instance, offer, began, settled, acknowledged })
      if (acknowledged || offer === undefined) standing.set(name, offer)
      if (error === undefined || offer === undefined) continue
      const overtaken = own
        .slice(index + 1)
        .some((each) => each.key === key && each.instance === instance && each.began < ended)
      if (!overtaken)
        statements.push({ run, key, instance, offer: standing.get(name), began: ended, settled: later(ended) })
    }
    return statements
  }

  /** Nothing can run out in its first lifetime. After that it can if no one refreshes it, or a refresh is held up. */
  #expiries({ run, offer, began }) {
    const conditions = this.#conditions
    const first = began + offer.ttl
    const hindrances = merged([...conditions.away(run), ...conditions.outages, ...conditions.backlogs(run)])
    return hindrances
      .map(({ from }) => ({ from: Math.max(from, first), until: conditions.relisted(run, from) }))
      .filter(({ from, until }) => from <= until)
      .map((gap) => ({ ...gap, allowance: gap.until === Infinity ? 'expired' : 'lapsed' }))
  }

  #losses(statement) {
    const { began } = statement
    const conditions = this.#conditions
    const lost = conditions.losses.filter(({ last }) => last >= began).flatMap((loss) => this.#unheard(statement, loss))
    const forgotten = conditions.newOverlays().filter(({ from }) => from >= began)
    return [
      ...lost.map((gap) => ({ ...gap, allowance: 'outOfReach' })),
      ...forgotten.map((gap) => ({ ...gap, allowance: 'newOverlay' }))
    ]
  }

  /** When the index may go without a provider's statement, because the provider could not hear the recall of a loss. */
  #unheard({ run, began, settled }, loss) {
    const conditions = this.#conditions
    // While all members are down, no client misses anything. But its member may be among those that fell silent.
    const absences = run.client
      ? [...conditions.absences.get(run), ...conditions.stranded(run), conditions.away(run).at(-1)]
      : conditions.away(run)
    const since = Math.max(loss.from, settled < Infinity ? settled : began)
    return [...absences, ...(run.client && loss.silent ? [loss] : [])]
      .filter((span) => overlaps(span, since, Math.max(since, loss.until)))
      .map((span) => {
        const from = Math.max(span.from, loss.from)
        const until = conditions.relisted(run, from)
        return { from, until: loss.lasting ? until : Math.min(until, loss.until + TIMES.relisting) }
      })
  }

  /** An ephemeral entry may end with its provider's absence, or if its objection to a will can't come in time. */
  #delistings({ run, offer, began }) {
    if (!offer.ephemeral) return []
    const conditions = this.#conditions
    const isSlow = ({ from, until }) => 2 * conditions.trip(from, until) > TIMES.objection
    const gaps = (allowance, spans) =>
      spans
        .filter(({ until }) => until >= began)
        .map(({ from, until }) => ({ from, until: conditions.relisted(run, until), allowance }))
    return [
      ...gaps('delisted', conditions.away(run)),
      ...gaps('lateObjection', [...conditions.slowness, ...conditions.backlogs(run)].filter(isSlow)),
      ...gaps('lateObjection', conditions.blockedObjections(run))
    ]
  }

  #ends({ run, offer, began }) {
    const conditions = this.#conditions
    const expiry = run.ended + offer.ttl
    const ends = expiry < Infinity ? [{ from: expiry + this.#transit(began, expiry), until: Infinity }] : []
    if (!offer.ephemeral) return ends
    const silences = conditions.absences.get(run).filter(({ kind }) => kind !== 'clock')
    for (const { from, until } of merged([...silences, { from: run.ended, until: Infinity }])) {
      if (from === Infinity || until < began) continue
      const silent = from < run.ended || run.how === 'vanished'
      const promised = from + (silent ? TIMES.ephemeralSilent : TIMES.ephemeralKilled)
      const slow = conditions.slowness.some((fault) => overlaps(fault, from, promised))
      const deadline = promised + (slow ? conditions.exchange(from, promised) : 0)
      // A will is a withdrawal, and may be lost like one.
      const loss = conditions.losses.find((each) => each.last >= from && each.from <= deadline + TIMES.formerHolder)
      const lostFrom = conditions.mayLoseWill(run, from, deadline) ? from : loss?.from
      ends.push({ from: deadline, until, lostFrom })
    }
    return ends
  }

  /** Lifetimes travel as time remaining, so each time that an entry is held up on its way is added to them. */
  #transit(from, until) {
    const conditions = this.#conditions
    const held = conditions.changes.filter((span) => overlaps(span, from, until))
    const longest = held.map((span) => Math.min(span.until - span.from, TIMES.takeover))
    return conditions.exchange(from, until) + longest.reduce((sum, time) => sum + time, 0)
  }
}
