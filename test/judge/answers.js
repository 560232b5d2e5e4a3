import { slotOf } from './model.js'
import { TIMES } from './promises.js'
import { overlaps } from './spans.js'

/**
 * Holds a set of entries against the model. A read is `{ run, key, began, ended, watched }`. Its verdict has the
 * `faults` that no allowance covers, and the `allowances` that it needed.
 */
export class Answers {
  #conditions
  #model
  /** When each key was first asked for. No cache of it is older. */
  #firstAsked = new Map()
  #throttled

  constructor(history, conditions, model) {
    this.#conditions = conditions
    this.#model = model
    for (const { key, began } of [...history.lookups, ...history.watches]) {
      this.#firstAsked.set(key, Math.min(began, this.#firstAsked.get(key) ?? Infinity))
    }
    this.#throttled = conditions.members.filter(({ options }) => options.capacity !== undefined)
  }

  /** With `slots`, the entries are only the part of the `answer` that concerns those. */
  verdict(read, entries, slots = this.#model.slots(read.key), answer = entries) {
    const shown = new Map(entries.map((entry) => [slotOf(entry), entry]))
    const faults = [...shown.keys()].flatMap((slot) => (slots.has(slot) ? [] : `${slot} never provided the key`))
    if (shown.size < entries.length) faults.push('an entry is listed twice')
    const allowances = new Set()
    const doubts = []
    let horizons
    for (const [slot, statements] of slots) {
      const entry = shown.get(slot)
      let finding = this.#find(statements, entry, read, read.began)
      if (finding.fault !== undefined) {
        horizons ??= this.#horizons(read, answer, slots)
        const older = horizons.find(({ time }) => this.#find(statements, entry, read, time).fault === undefined)
        finding = this.#find(statements, entry, read, (older ?? horizons.at(-1)).time)
        if (older !== undefined) allowances.add(older.allowance)
      }
      if (finding.fault !== undefined) doubts.push({ slot, statements, entry, fault: finding.fault })
      else if (finding.allowance !== undefined) allowances.add(finding.allowance)
    }
    const side = doubts.length > 0 ? this.#ofOneSide(read, doubts, horizons.at(-1).time) : undefined
    if (side !== undefined) allowances.add(side)
    else faults.push(...doubts.map(({ slot, fault }) => `${slot} ${fault}`))
    return { faults, allowances }
  }

  /** How old the state may be that a cache shows, by each allowance that applies. The youngest comes first. */
  #horizons({ run, key, began, ended, watched }, entries, slots) {
    const conditions = this.#conditions
    const trip = conditions.trip(began)
    const horizons = [{ allowance: 'trip', time: began - trip }]
    const since = (allowance, time) => horizons.push({ allowance, time: time - conditions.trip(time, ended) })
    for (const { from, until } of conditions.changes) {
      if (from <= ended && began <= until + trip) since('newRoute', Math.max(from, began - TIMES.reroute))
    }
    for (const { from, until } of [...conditions.silences, ...this.#ownSilences(run)]) {
      if (from <= ended && began <= until + TIMES.reroute + conditions.trip(from, began)) since('silentMember', from)
    }
    const lifetimes = [...slots.values()].flat().map(({ offer }) => offer?.ttl ?? 0)
    const expiry = began - (entries.length === 0 ? TIMES.emptyAnswer : Math.max(TIMES.emptyAnswer, ...lifetimes))
    if (run.options.cutoff === 'none' && !watched) since('noUpdates', expiry)
    if (this.#throttled.some(({ started, ended }) => started < began && ended > expiry)) since('capacity', expiry)
    const first = Math.min(this.#firstAsked.get(key), began)
    const cached = horizons.map((each) => ({ ...each, time: Math.max(each.time, first) }))
    return [...cached, ...this.#leases(run, began)].sort((a, b) => b.time - a.time)
  }

  /** A member behind a firewall that rejects reads its own directory, so this holds for keys that no cache has too. */
  #leases(run, time) {
    const rejections = run.client ? [] : this.#conditions.absences.get(run).filter(({ kind }) => kind === 'reject')
    return rejections.flatMap(({ from }) =>
      from <= time && time <= from + TIMES.lease ? { allowance: 'lease', time: from } : []
    )
  }

  /** To a client that has lost its network, it is its member that has fallen silent. */
  #ownSilences(run) {
    const absences = run.client ? this.#conditions.absences.get(run) : []
    return absences.map(({ from, deafAfter = 0 }) => ({ from, until: from + deafAfter + TIMES.failureTimeout }))
  }

  /** Whether the slot can have held this entry, or none, at some time between the horizon and the end of the read. */
  #find(statements, entry, read, horizon) {
    const model = this.#model
    // A provider sees its own changes at once, but a stream has to subscribe before it can show a key's first instance.
    const isKnown = ({ run, acknowledged, instance }) =>
      run === read.run && acknowledged && !(read.streamed && instance !== undefined && !read.key.startsWith('list '))
    const due = (statement) => (isKnown(statement) ? read.began : horizon)
    const base = statements.findLastIndex((statement) => statement.settled < due(statement))
    const current = statements.slice(Math.max(base, 0)).filter(({ began }) => began <= read.ended)
    if (entry === undefined) {
      if (base < 0 || current.some(({ offer }) => offer === undefined)) return {}
      const gap = current.flatMap((each) => model.gaps(each)).find((span) => overlaps(span, horizon, read.ended))
      return gap === undefined ? { fault: 'is missing' } : { allowance: gap.allowance }
    }
    const says = ({ offer }) => offer !== undefined && offer.value === entry.value
    const passed = (statement) =>
      model.ends(statement).filter(({ from, until }) => from < horizon && until > read.ended)
    const standing = current.filter(says).map(passed)
    if (standing.some((ends) => ends.length === 0)) return {}
    if (standing.some((ends) => ends.every(({ lostFrom }) => lostFrom <= read.ended))) return { allowance: 'willLost' }
    if (standing.length > 0) return { fault: 'is listed although its provider has gone' }
    const old = statements.slice(0, Math.max(base, 0)).findLastIndex(says)
    if (old < 0) return { fault: `is listed with ${entry.value}, which it had not provided` }
    const successor = statements.slice(old + 1).find(({ settled }) => settled < Infinity)
    const revived = model.revivals(statements[old], successor).some((span) => overlaps(span, horizon, read.ended))
    return revived
      ? { allowance: 'revived' }
      : { fault: `is listed with ${entry.value}, which it has withdrawn or replaced` }
  }

  /** The allowance, if the answer is right for the reader's side of a split, or for any side while they merge. */
  #ofOneSide({ run, began, ended }, doubts, horizon) {
    const conditions = this.#conditions
    const splits = conditions.splits.filter(({ from, merged }) => from <= ended && merged >= horizon)
    const isUnknownAt = (peer, { statements, entry }) =>
      splits.some(({ from, until, apart }) => {
        const made = statements.filter((statement) => statement.began <= ended)
        const old = made.findLastIndex(({ offer }) => offer !== undefined && offer.value === entry?.value)
        if (entry !== undefined && (old < 0 || made[old + 1]?.settled < from - TIMES.formerHolder)) return false
        // Once the network has healed, a change may go to either side.
        return apart(peer, made[0].run.peer) || (until <= ended && made.some(({ settled }) => settled >= until))
      })
    const fits = ({ peer }) => doubts.every((doubt) => isUnknownAt(peer, doubt))
    if (fits(run)) return 'split'
    const merging = splits.some(({ until }) => until <= Math.max(began, ended))
    return merging && conditions.members.some(fits) ? 'merge' : undefined
  }
}
