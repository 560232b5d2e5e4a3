import type { Clock } from './core/clock.ts'
import { type Entry, isWithdrawal, type SignedRecord } from './core/entry.ts'
import type { Failure } from './core/failure.ts'
import type { Key } from './core/key.ts'
import type { Overlay, Will } from './core/notice.ts'
import type { Peer } from './core/overlay.ts'
import { type Place, rowOf, slotOf } from './core/slots.ts'
import { Answers } from './cup/answers.ts'
import { Authority } from './cup/authority.ts'
import { Churn } from './cup/churn.ts'
import { ClearBits } from './cup/clear-bits.ts'
import { LifeCycle } from './cup/life-cycle.ts'
import { OwnEntries } from './cup/own-entries.ts'
import { Interest } from './cup/push/interest.ts'
import { Outbox } from './cup/push/outbox.ts'
import { RefreshPushes } from './cup/push/refreshes.ts'
import { type CupTransport, Sender } from './cup/push/sender.ts'
import { Queries } from './cup/queries.ts'
import { Cache } from './cup/state/cache.ts'
import { hearsChanges } from './cup/state/key-state.ts'
import { Sweeper } from './cup/sweeper.ts'
import type { CupConfig } from './cup/terms/config.ts'
import { newCounters } from './cup/terms/counters.ts'
import { policyFor } from './cup/terms/cut-off.ts'
import type { QueryMessage, UpdateMessage } from './cup/terms/messages.ts'
import { Updates } from './cup/updates.ts'
import { type Follower, type Watcher, Watches, wholeSets } from './cup/watches.ts'
import { Completeness } from './directory/completeness.ts'
import { Copies } from './directory/copies.ts'
import { Directory } from './directory/directory.ts'
import { Doubts } from './directory/doubts.ts'
import { Handovers } from './directory/handover.ts'
import { Publisher } from './directory/publisher.ts'
import { Publishes } from './directory/publishes.ts'
import { Requests } from './directory/requests.ts'
import { createOffering } from './offer/offering.ts'
import type { OfferEnvironment } from './offer/part.ts'
import { Provider, type ProviderEnvironment } from './provider/provider.ts'
import { Republishing } from './provider/republishing.ts'
import { Repair } from './repair/index.ts'

export interface CupEnvironment extends ProviderEnvironment, OfferEnvironment {
  readonly clock: Clock
  readonly overlay: Overlay
  readonly transport: CupTransport
  /** Why the application will have no entry of this provider's stored. */
  ban?(provider: Peer): Failure | undefined
}

export type CupNode = ReturnType<typeof createCupNode>

/** One node of the protocol. It wires the parts, the lowest first, and hands each message to the one that it is for. */
export function createCupNode(config: CupConfig, environment: CupEnvironment) {
  const { clock, overlay, transport } = environment
  const counters = newCounters()
  const context = { clock, config, counters }
  const sender = new Sender(context, { transport })

  const requests = new Requests(context, { sender })
  const objection = (record: SignedRecord): Failure | undefined =>
    environment.ban?.(record.provider) ?? offering.objection(record)
  const directory = new Directory(context, { overlay, objection, onStored })
  const doubts: Doubts = new Doubts(context, { overlay, directory, recall: (zones) => repair.recover(zones) })
  const completeness = new Completeness(context, { overlay, doubts, onChange: onCompletenessChanged })
  const onWill = (will: Will): void => repair.onCopied(will)
  const copies = new Copies(context, { overlay, directory, doubts, requests, onWill })
  const store = { overlay, directory, completeness, requests, copies }
  const publishes = new Publishes(context, store)
  const publisher = new Publisher(context, { overlay, publishes })
  const handovers = new Handovers(context, { ...store, doubts, publisher })

  const onEphemeral = (): void => repair.own.onEntriesChanged()
  const provider = new Provider(context, { overlay, environment, publisher, onAcknowledged, onEphemeral })
  const republishing = new Republishing(context, { provider, publisher })
  const repair: Repair = new Repair(context, { ...store, environment, provider, republishing })

  const owed = requests.owed.query
  const policy = policyFor(config.cutoff)
  const cache = new Cache(context, { directory, completeness })
  const outbox = new Outbox(context, { cache, sender })
  const interest = new Interest(context, { routing: overlay, cache, sender, outbox })
  const own = new OwnEntries(context, { provider })
  const watches: Watches = new Watches(context, { cache, own, onExpired: (state) => keys.onWatchUnserved(state) })
  const refreshes = new RefreshPushes(context, { directory, cache, interest })
  const authority = new Authority(context, { directory, completeness, cache, interest, watches, refreshes })
  const answers = new Answers(context, { sender, interest, authority, refreshes, own, owed })
  const tree = { sender, cache, interest, watches }
  const keys = new LifeCycle(context, {
    ...tree,
    routing: overlay,
    policy,
    directory,
    completeness,
    authority,
    answers
  })
  const clearBits = new ClearBits(context, { policy, cache, interest, keys })
  const queries = new Queries(context, { directory, completeness, requests, own, cache, answers, keys })
  const updates = new Updates(context, { ...tree, routing: overlay, keys, clearBits })
  const churn = new Churn(context, { cache, interest, keys, clearBits, owed })
  const sweeper = new Sweeper(context, { directory, handovers, cache, outbox, keys, clearBits })

  const index = { lookup, follow, peek: (key: Key) => queries.peek(key) }
  const offering = createOffering(
    { clock, index, timeout: config.timeout },
    { environment, directory, provider, republishing }
  )

  overlay.attach({
    changed() {
      doubts.reconcile()
      completeness.reconcile()
      copies.reconcile()
      churn.onRoutesChanged()
    },
    linkLost(peer) {
      updates.pages.discard(peer)
      onDownstreamLost(peer)
      onUpstreamLost(peer)
      repair.onLinkLost(peer)
    },
    inUse: () => new Set([...owed.peers(), ...requests.peers(), ...repair.peers()]),
    subscribed: () => new Set(churn.peers()),
    limitedCapacity: () => outbox.limited(),
    fetch(zone, from, presumed, done) {
      repair.catchUp(from)
      handovers.fetch(zone, from, presumed, done)
    },
    entriesMissing: (zones) => repair.recover(zones),
    incomplete: () => completeness.recovering(),
    copied: (zone, heir) => copies.isWhole(zone, heir) && completeness.isWhole(zone),
    yielded: (zones) => handovers.onYielded(zones),
    reconciled: () => repair.own.reconcile(),
    linked: (peer) => repair.onLinked(peer),
    notice: (from, notice) => repair.onNotice(from, notice),
    missedNotices: () => republishing.all()
  })

  function onStored(entry: Entry, previous: Entry | undefined): void {
    sweeper.arm()
    authority.onStored(entry, previous)
    completeness.onStored(entry, directory.locate(entry.record.key), previous === undefined)
    offering.onStored(entry)
  }

  function onAcknowledged(entry: Entry): void {
    const state = cache.states.get(entry.record.key)
    watches.onChanges(state, [{ entry }], clock.now())
    // Less our own entry, a cache that hears no changes could be empty for much longer than an empty answer may be.
    if (state?.phase.is === 'cached' && isWithdrawal(entry)) keys.onDistrust(state)
  }

  function onCompletenessChanged(narrowed: boolean): void {
    overlay.reconcileSoon()
    clock.after(0, () => churn.onRoutesChanged(narrowed))
  }

  /** On a hit it returns the entries; otherwise `done` gets them, or the failure. */
  function lookup(key: Key, done: (result: Entry[] | Failure) => void): Entry[] | undefined {
    overlay.wake()
    sweeper.arm()
    return queries.lookup(key, done)
  }

  /** Returns the function that ends the watch. */
  function follow(key: Key, follower: Follower): () => void {
    overlay.wake()
    sweeper.arm()
    const failure = watches.objection(cache.states.get(key))
    if (failure !== undefined) {
      follower(failure)
      return () => {}
    }
    const now = clock.now()
    const state = keys.onUse(key, now)
    const unwatch = watches.add(state, follower)
    const entries = hearsChanges(state) ? cache.read(state, now) : undefined
    authority.watchForLapse(state, entries ?? [])
    if (entries === undefined) keys.onWatchUnserved(state)
    else watches.show(state, now)
    return unwatch
  }

  /** A message on a neighbour's query channel. */
  function onQueryMessage(from: Peer, message: QueryMessage): void {
    overlay.wake()
    const role = overlay.roleOf(from)
    if (role === undefined) {
      transport.dismiss(from)
    } else if (message.type === 'query') {
      sweeper.arm()
      const failure = queries.onQuery(from, message)
      if (failure !== undefined) reject(from, message, failure)
    } else if (message.type === 'clear-bit') {
      const state = cache.states.get(message.key)
      if (state !== undefined) clearBits.onClearBit(state, from)
    } else if (message.type === 'publish') publishes.onPublish(from, message)
    else if (message.type === 'multicast') repair.onMulticast(from, message)
    else if (role === 'client') reject(from, message, { fault: 'invalid', detail: `a client may not ${message.type}` })
    else if (message.type === 'copy') copies.onCopy(from, message)
    else handovers.onFetch(from, message)
  }

  /** A message on a neighbour's update channel. */
  function onUpdateMessage(from: Peer, message: UpdateMessage): void {
    overlay.wake()
    if (overlay.roleOf(from) === undefined) counters.dropped.unsolicited++
    else if (message.type === 'update') updates.onUpdate(from, message)
    else if (message.type === 'refusal') updates.onRefusal(from, message)
    else if (message.type === 'progress') updates.onProgress(from, message)
    else requests.onReply(from, message)
  }

  /** A channel to or from a neighbour has ended, and what was in it may be lost. */
  function onChannelEnd(peer: Peer, channel: 'query' | 'update', direction: 'in' | 'out'): void {
    if (channel === 'query' && direction === 'out') {
      onUpstreamLost(peer)
    } else if (channel === 'update' && direction === 'in') {
      updates.pages.discard(peer)
    } else {
      // The neighbour may have missed an update. Ending its query channel makes it ask again.
      if (channel === 'update') transport.dismiss(peer)
      onDownstreamLost(peer)
    }
  }

  /** Turns down a request. A refused query also ends whatever interest the neighbour had in the key. */
  function reject(from: Peer, request: { readonly key: Key } | { readonly id: number }, failure: Failure): void {
    const state = 'key' in request ? cache.states.get(request.key) : undefined
    if (state !== undefined) interest.clear(state, from)
    if ('key' in request) sender.update(from, { type: 'refusal', key: request.key, failure })
    else sender.update(from, { type: 'ack', id: request.id, failure })
  }

  /** The provider's latest record that we hold. If it arrives again, byte for byte, it needs no second signature check. */
  function known(place: Place): SignedRecord | undefined {
    const cached = cache.states.get(place.key)?.phase.answer?.entries.get(rowOf(place))?.record
    const listed = directory.get(place.key, slotOf(place))?.record
    return (cached?.sequence ?? 0) > (listed?.sequence ?? 0) ? cached : listed
  }

  function onUpstreamLost(peer: Peer): void {
    sender.discardClearBits(peer)
    copies.startOver(peer)
    churn.onUpstreamLost(peer)
    requests.onOutgoingLost(peer)
  }

  function onDownstreamLost(peer: Peer): void {
    requests.onIncomingLost(peer)
    churn.onDownstreamLost(peer)
  }

  const watch = (key: Key, watcher: Watcher): (() => void) => follow(key, wholeSets(watcher))
  const { offers, reads } = offering
  const calls = { offers, reads, lookup, watch, onQueryMessage, onUpdateMessage, onChannelEnd, reject, known }
  const stored = { ...store, publishes, publisher, handovers, provider, republishing, repair }
  return { config, environment, counters, ...calls, ...stored, cache, outbox, interest, watches, keys, queries }
}
