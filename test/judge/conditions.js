import { TIMES, TOLERATED } from './promises.js'
import { afterQuiet, merged, overlaps, spansWhere } from './spans.js'

/** The faults that take a running peer out of the overlay. */
const ABSENCES = ['freeze', 'offline', 'reject', 'clock']
/** The one-way messages that it takes to dial a peer, open a stream and exchange greetings. */
const HANDSHAKE = 10

const isActive = ({ from, until }, time) => from <= time && time < until

/**
 * What the recorded faults can have done to the overlay, and when. The judge doesn't know who held or routed a key, so
 * any member that fails may have done so.
 */
export class Conditions {
  #away = new Map()
  #hindered = new Map()

  constructor(history) {
    this.history = history
    this.members = history.runs.filter(({ client }) => !client)
    const times = [
      ...history.runs.flatMap(({ started, ready, stopping, ended }) => [started, ready, stopping, ended]),
      ...history.faults.flatMap(({ kind, from, until }) => (kind === 'backlog' ? [] : [from, until]))
    ]
    this.moments = [...new Set(times)].filter(Number.isFinite).sort((a, b) => a - b)
    this.absences = new Map(history.runs.map((run) => [run, this.#absencesOf(run)]))
    this.slowness = this.#faults('delay', 'uplink', 'backlog').filter(
      ({ peer }) => peer === undefined || this.members.some((run) => run.peer === peer)
    )
    /** Each time that a member stopped doing its part. */
    this.failures = this.members.flatMap((run) => this.#failuresOf(run)).sort((a, b) => a.from - b.from)
    /** From when a member or a link falls silent until the others have noticed. */
    this.silences = [...this.failures.filter(({ silent }) => silent), ...this.#faults('link', 'split')].map((each) => ({
      from: each.from,
      until: each.from + (each.deafAfter ?? 0) + this.#failureTimeout(each.from)
    }))
    this.splits = this.#splits()
    this.losses = this.#losses()
    /** When a zone may have no owner that can be reached. */
    this.outages = merged(this.#outages())
    /** When zones and routes may be changing, the outages among them. */
    this.changes = merged([...this.outages, ...this.#handovers(), ...this.#stalls()])
  }

  /** The most that one message takes in the period, beside any wait for an uplink. */
  hop(from, until) {
    const delays = this.slowness.filter((fault) => fault.kind === 'delay' && overlaps(fault, from - fault.hop, until))
    return this.history.hop + Math.max(0, ...delays.map(({ hop }) => hop))
  }

  /** The most that a message takes through the overlay: a path passes each member once at most. */
  trip(from, until = from) {
    let hops = 1
    for (const { started, ended } of this.members) if (started <= until && ended >= from) hops++
    const waits = new Map()
    let hop = this.history.hop
    for (const fault of this.slowness) {
      const reach = fault.kind === 'delay' ? fault.hop * hops : fault.wait
      if (!overlaps(fault, from - reach, until)) continue
      if (fault.kind === 'delay') hop = Math.max(hop, this.history.hop + fault.hop)
      else waits.set(fault.peer, Math.max(fault.wait, waits.get(fault.peer) ?? 0))
    }
    return Math.max(hops * hop, this.history.leastTrip) + [...waits.values()].reduce((sum, wait) => sum + wait, 0)
  }

  /** What it takes to make a new link and to send something through the overlay and back. */
  exchange(from, until = from) {
    return HANDSHAKE * this.hop(from, until) + 2 * this.trip(from, until)
  }

  /** When the run is not in reach: before it has joined, after its end, and while a fault keeps it out. */
  away(run) {
    if (!this.#away.has(run)) {
      const alone = (time) => run.client && !this.members.some((member) => this.#reaches(run, member, time))
      const outside = [
        { from: run.started, until: run.ready },
        { from: Math.min(run.stopping, run.ended), until: Infinity }
      ]
      const spans = [...outside, ...this.absences.get(run), ...(run.client ? spansWhere(this.moments, alone) : [])]
      this.#away.set(run, merged(spans))
    }
    return this.#away.get(run)
  }

  /** When the run's own uplink holds up what it sends. */
  backlogs({ peer }) {
    return this.#faults('backlog').filter((fault) => fault.peer === peer)
  }

  /** When what the run has to publish from `time` on is listed at the latest; `Infinity` if it ends before that. */
  relisted(run, time) {
    // A full directory may refuse what it no longer holds.
    if (this.isLimited('directoryBytes')) return Infinity
    if (!this.#hindered.has(run)) {
      this.#hindered.set(run, merged([...this.away(run), ...this.outages, ...this.backlogs(run)]))
    }
    const due = afterQuiet(this.#hindered.get(run), time, TIMES.relisting)
    return due + this.#slowdown(time, due)
  }

  /** When a client that has lost its member may know of no other, although there is one. */
  stranded(run) {
    const lost = (time) => {
      const running = this.members.filter(({ started, ended }) => started <= time && time < ended)
      const isWayIn = (member) => run.bootstrap.includes(member.peer) && this.#reaches(run, member, time)
      return running.length > 0 && !running.some(isWayIn)
    }
    return spansWhere(this.moments, lost).filter(({ from, until }) => until - from > TIMES.greeting)
  }

  /** From each founding by a member that remembers nothing, until a peer of the earlier overlay can have told it. */
  newOverlays() {
    const founds = (run) => run.bootstrap.every((peer) => peer === run.peer) && !run.datastore
    return this.members.slice(1).flatMap((founder) => {
      if (!founds(founder)) return []
      const { started } = founder
      const earlier = this.history.runs.filter((run) => run.ready < started && run.bootstrap.includes(founder.peer))
      const patience = TIMES.greeting + this.exchange(started, started + TIMES.relisting)
      const back = earlier.map((run) => afterQuiet(this.away(run), Math.max(started, founder.ready), 2 * patience))
      const silent = this.silences
        .filter((span) => overlaps(span, started, started))
        .map(({ until }) => until + patience)
      return { from: started, until: Math.max(Math.min(...back), ...silent) }
    })
  }

  /** Whether the will of a provider that went at `time` may have been lost, or not have reached everyone. */
  mayLoseWill(run, time, deadline) {
    const since = time - TIMES.takeover
    if (this.splits.some(({ from, merged: until }) => overlaps({ from, until }, time, deadline))) return true
    const failed = this.failures.filter((each) => each.run !== run && each.from >= since && each.from <= deadline)
    const unlinked = this.#faults('link', 'reset').filter(
      (fault) => fault.ends.includes(run.peer) && overlaps(fault, since, deadline)
    )
    const others = this.#present(time).filter((member) => member !== run)
    const lost = new Set(failed.map((each) => each.run))
    return lost.size + unlinked.length >= TOLERATED || others.every((member) => lost.has(member))
  }

  /** The slow uplinks over which a provider may have been answering a recall in the period. */
  slowRecalls(from, until) {
    return this.#faults('uplink').filter((fault) => overlaps(fault, from, until) && this.#mayRecall(fault.from, until))
  }

  /** When the run has lost a link, which releases its will, while its objection may be sent to another that is silent. */
  blockedObjections({ peer }) {
    return this.#faults('reset', 'link')
      .filter(({ ends }) => ends.includes(peer))
      .flatMap(({ kind, from }) => {
        const noticed = from + (kind === 'link' ? TIMES.failureTimeout : 0) + TIMES.objection
        const others = this.silences.filter((each) => each.from !== from && overlaps(each, from, noticed))
        return others.map(({ until }) => ({ from, until }))
      })
  }

  /** Whether any node was given a smaller limit of one of these names. */
  isLimited(...names) {
    return this.history.runs.some(({ options }) => names.some((name) => options.limits?.[name] !== undefined))
  }

  /** How much longer an exchange takes in the period than it does without faults. */
  #slowdown(from, until) {
    if (until === Infinity) return 0
    return this.slowness.some((fault) => overlaps(fault, from, until)) ? this.exchange(from, until) : 0
  }

  #faults(...kinds) {
    return this.history.faults.filter(({ kind }) => kinds.includes(kind))
  }

  #absencesOf(run) {
    return this.#faults(...ABSENCES).filter(
      ({ peer, from, until }) => peer === run.peer && from < run.ended && until > run.started
    )
  }

  #isAbsent(run, time) {
    return this.absences.get(run).some((fault) => isActive(fault, time))
  }

  /** The members that are in the overlay. */
  #present(time) {
    const isIn = (run) => run.ready <= time && time < Math.min(run.stopping, run.ended) && !this.#isAbsent(run, time)
    return this.members.filter(isIn)
  }

  #reaches(run, member, time) {
    const parts = (fault) =>
      isActive(fault, time) &&
      (fault.kind === 'split'
        ? fault.side.includes(run.peer) !== fault.side.includes(member.peer)
        : fault.kind === 'link' && fault.ends.includes(run.peer) && fault.ends.includes(member.peer))
    const runs = member.started <= time && time < member.ended && !this.#isAbsent(member, time)
    return runs && !this.history.faults.some(parts)
  }

  /** The members go by the timeout that most of them have. */
  #failureTimeout(time) {
    const timeouts = this.#present(time).map(({ options }) => options.failureTimeout ?? TIMES.failureTimeout)
    return Math.max(timeouts.sort((a, b) => a - b)[timeouts.length >> 1] ?? 0, TIMES.failureTimeout)
  }

  #failuresOf(run) {
    const absences = this.absences.get(run).filter(({ from, kind }) => kind !== 'clock' || from > run.started)
    const failures = absences.map(({ from, deafAfter }) => ({ run, from, deafAfter, silent: true }))
    if (run.ended === Infinity) return failures
    // The resets of a machine that is offline don't get out.
    const silent = run.how === 'vanished' || this.#isAbsent(run, run.ended - 1)
    return [...failures, { run, from: run.ended, silent, graceful: run.how === 'stopped' && !silent }]
  }

  /** Until when the zones and copies of a failed member may be missing. */
  #repaired({ from, silent, deafAfter = 0 }) {
    const stretch = this.#failureTimeout(from) / TIMES.failureTimeout
    const until = from + deafAfter + stretch * (silent ? TIMES.takeover : TIMES.handover)
    return until + this.#slowdown(from, until)
  }

  /** `apart` tells whether two peers may have been on different sides. */
  #splits() {
    const cuts = this.#faults('split')
    const during = ({ from, until }) => this.moments.filter((time) => from <= time && time < until)
    const companions = (peers, time) => {
      const isApart = (run) =>
        cuts.some(({ from, until, side }) => {
          const parted = side.includes(run.peer) !== side.includes(peers[0])
          return parted && overlaps({ from, until: until + TIMES.merge }, time, time)
        })
      return this.#present(time).filter((run) => !peers.includes(run.peer) && !isApart(run)).length
    }
    const isMember = (peer) => this.members.some((run) => run.peer === peer)
    const unknown = (a, b) => a !== b
    const splits = cuts.map((cut) => ({ ...cut, apart: (a, b) => cut.side.includes(a) !== cut.side.includes(b) }))

    // In an overlay of two or three, a member on its own counts as a side.
    for (const fault of this.#faults('offline', 'reject', 'clock').filter(({ peer }) => isMember(peer))) {
      if (during(fault).every((time) => companions([fault.peer], time) > TOLERATED)) continue
      const apart = fault.kind === 'clock' ? unknown : (a, b) => (a === fault.peer) !== (b === fault.peer)
      splits.push({ ...fault, apart })
    }
    // A broken link parts its ends once no other member can join them.
    const links = this.#faults('link').filter(({ ends }) => ends.every(isMember))
    for (const link of links) {
      const broken = (time) => links.filter((each) => isActive(each, time)).length
      if (during(link).some((time) => companions(link.ends, time) < broken(time)))
        splits.push({ ...link, apart: unknown })
    }
    const hidden = this.#faults('undialable')
    const mutual = spansWhere(this.moments, (time) => hidden.filter((fault) => isActive(fault, time)).length > 1)
    splits.push(...mutual.map((span) => ({ ...span, apart: unknown })))
    return splits.map((split) => ({ ...split, merged: split.until + TIMES.merge }))
  }

  /**
   * When all the holders of an entry may have been lost: failures that each came before the last was repaired. `last`
   * is the time of the last of them. A split hides holders too, but loses them for good only together with a failure.
   */
  #losses() {
    const events = [
      ...this.failures.map((failure) => ({ ...failure, last: failure.from, until: this.#repaired(failure) })),
      ...this.splits.map(({ from, merged: until }) => ({ from, last: until, until, silent: true }))
    ]
    return merged(events).flatMap(({ from, until }) => {
      const chain = events.filter((event) => event.from >= from && event.from <= until)
      const failed = new Set(chain.flatMap(({ run }) => run ?? []))
      const split = chain.some(({ run }) => run === undefined)
      const everyone = this.#present(from - 1).every((run) => failed.has(run))
      const crashed = chain.some(({ graceful }) => graceful !== true)
      if (!split && !everyone && (failed.size <= TOLERATED || !crashed)) return []
      const last = Math.max(...chain.map((event) => event.last))
      // Nothing is recalled while there is no member.
      const empty = spansWhere(this.moments, (time) => this.#present(time).length === 0)
      const recalled = afterQuiet(empty, until, 0) + TIMES.recall
      return { from, last, until: recalled, lasting: failed.size > 0, silent: chain.some(({ silent }) => silent) }
    })
  }

  #outages() {
    const silent = [...this.failures.filter(({ silent }) => silent), ...this.#faults('link')]
    // The last member can't tell the silence of all the others from the loss of its own network.
    const lone = spansWhere(this.moments, (time) => this.#present(time).length <= 1).filter(({ from, until }) =>
      this.silences.some((silence) => overlaps(silence, from - TIMES.takeover, until))
    )
    return [
      ...silent.map((each) => ({ from: each.from, until: this.#repaired({ ...each, silent: true }) })),
      ...this.splits.map(({ from, merged: until }) => ({ from, until })),
      ...this.losses,
      ...[...lone, ...this.#faults('undialable')].map(({ from, until }) => ({ from, until: until + TIMES.relisting })),
      ...this.newOverlays().flatMap(({ from, until }) =>
        until < Infinity ? { from, until: until + TIMES.recall } : []
      )
    ]
  }

  /** Whether a recall may have begun, or been passed on, in the period. */
  #mayRecall(from, until) {
    return this.outages.some((outage) => overlaps(outage, from - TIMES.recallMemory, until))
  }

  /**
   * A recall waits for a peer that has fallen silent until that is noticed, and for a provider that goes while it
   * answers. Unless something slows it, to answer takes moments.
   */
  #stalls() {
    const { runs, writes } = this.history
    const isRecalling = (from, until) => this.outages.some((outage) => overlaps(outage, from, until))
    const isAnswering = (run, time) =>
      (run.restored.length > 0 || writes.some((write) => write.run === run)) &&
      (isRecalling(time - TIMES.recall, time) ||
        [...this.slowness, ...this.backlogs(run)].some(
          (fault) => overlaps(fault, time - TIMES.recall, time) && this.#mayRecall(fault.from, time)
        ))
    return runs
      .flatMap((run) => this.#failuresOf(run))
      .filter(
        ({ run, from, silent }) => isAnswering(run, from) || (silent && isRecalling(from, from + TIMES.failureTimeout))
      )
      .map(({ from }) => ({ from, until: from + TIMES.stall + TIMES.call + this.trip(from) }))
  }

  #handovers() {
    const settled = (from, time) => ({ from, until: time < Infinity ? this.#repaired({ from: time }) : time })
    const returns = [...this.members.flatMap((run) => this.absences.get(run)), ...this.#faults('link')]
    return [
      ...this.members.map((run) => settled(run.started, Math.min(run.ready, run.ended))),
      ...this.members.flatMap((run) =>
        run.ended < Infinity ? settled(Math.min(run.stopping, run.ended), run.ended) : []
      ),
      ...returns.map(({ until }) => settled(until, until + TIMES.relisting)),
      ...this.#faults('reset').map(({ from }) => settled(from, from))
    ]
  }
}
