import type { Clock } from '../core/clock.ts'
import type { Entry, SignedRecord } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import type { Key } from '../core/key.ts'
import type { Peer } from '../core/overlay.ts'
import type { Overlay } from '../core/whole-overlay.ts'
import { Copies } from '../directory/copies.ts'
import { Directory } from '../directory/directory.ts'
import { Handovers } from '../directory/handover.ts'
import { Publisher } from '../directory/publisher.ts'
import { Publishes } from '../directory/publishes.ts'
import { Requests } from '../directory/requests.ts'
import { Provider, type ProviderEnvironment } from '../provider/provider.ts'
import { Relisting } from '../provider/relisting.ts'
import { CatchUps } from '../repair/catch-ups.ts'
import { OwnWill } from '../repair/own-will.ts'
import { Recalls } from '../repair/recalls.ts'
import { Wills } from '../repair/wills.ts'
import { Answers } from './answers.ts'
import { Authority } from './authority.ts'
import { Cache } from './cache.ts'
import { Channels, type CupTransport } from './channels.ts'
import { Churn } from './churn.ts'
import { ClearBits } from './clear-bits.ts'
import type { CupConfig } from './config.ts'
import { newCounters } from './counters.ts'
import { policyFor } from './cut-off.ts'
import { Interest } from './interest.ts'
import { hearsChanges } from './key-state.ts'
import { LifeCycle } from './life-cycle.ts'
import type { QueryMessage, UpdateMessage } from './messages.ts'
import { Outbox } from './outbox.ts'
import { Queries } from './queries.ts'
import { RefreshPushes } from './refreshes.ts'
import { Sweeper } from './sweeper.ts'
import { Updates } from './updates.ts'
import { type Watcher, Watches } from './watches.ts'

export interface CupEnvironment extends ProviderEnvironment {
  readonly clock: Clock
  readonly overlay: Overlay
  readonly transport: CupTransport
}

export type CupNode = ReturnType<typeof createCupNode>

/** One node of the protocol. It wires the parts, the lowest first, and hands each message to the one that it is for. */
export function createCupNode(config: CupConfig, environment: CupEnvironment) {
  const { clock, overlay, transport } = environment
  const counters = newCounters()
  const context = { clock, config, counters }
  const channels = new Channels(context, { transport })

  const requests = new Requests(context, { channels })
  const directory = new Directory(context, { overlay, onStored })
  const copies = new Copies(context, { overlay, directory, requests })
  const publishes = new Publishes(context, { overlay, directory, requests, copies })
  const publisher = new Publisher(context, { overlay, publishes })
  const handovers = new Handovers(context, { overlay, directory, requests, copies, publisher })

  const onAcknowledged = (key: Key): void => watches.show(cache.states.get(key))
  const onEphemeral = (): void => own.onEntriesChanged()
  const provider = new Provider(context, { environment, publisher, onAcknowledged, onEphemeral })
  const relisting = new Relisting(context, { overlay, provider })
  const recalls = new Recalls(context, { overlay, relisting })
  const own = new OwnWill(context, { overlay, environment, provider, relisting })
  const wills = new Wills(context, { overlay, environment, directory, own })
  const catchUps = new CatchUps(context, { overlay, recalls, wills })

  const { owed } = requests
  const policy = policyFor(config.cutoff)
  const cache = new Cache(context, { directory })
  const outbox = new Outbox(context, { cache, channels })
  const interest = new Interest(context, { channels, outbox })
  const watches: Watches = new Watches(context, { cache, provider, onExpired: (state) => keys.onWatchUnserved(state) })
  const refreshes = new RefreshPushes(context, { directory, cache, interest })
  const authority = new Authority(context, { directory, cache, interest, watches, refreshes })
  const answers = new Answers(context, { channels, interest, authority, refreshes, provider, owed })
  const tree = { channels, cache, interest, watches }
  const keys = new LifeCycle(context, { ...tree, routing: overlay, policy, directory, authority, answers })
  const clearBits = new ClearBits(context, { policy, cache, interest, keys })
  const queries = new Queries(context, { directory, requests, provider, cache, answers, keys })
  const updates = new Updates(context, { ...tree, keys, clearBits })
  const churn = new Churn(context, { cache, interest, keys, clearBits, owed })
  const sweeper = new Sweeper(context, { directory, handovers, cache, outbox, keys, clearBits })

  overlay.attach({
    changed() {
      copies.review()
      churn.onRoutesChanged()
      own.review()
    },
    linkLost(peer) {
      updates.pages.discard(peer)
      onDownstreamLost(peer)
      onUpstreamLost(peer)
      for (const part of [recalls, own, wills, catchUps]) part.onLinkLost(peer)
    },
    inUse: () => new Set([...churn.peers(), ...requests.peers(), ...recalls.peers(), ...wills.peers(), ...own.peers()]),
    limitedCapacity: () => outbox.limited(),
    fetch: (zone, from, presumed, done) =>
      handovers.fetch(zone, from, presumed, (outcome) => wills.whenCaughtUp(() => done(outcome))),
    recall: (zones, done) => recalls.begin(zones, done),
    copied: (zone, heir) => copies.isWhole(zone, heir),
    yielded: (zones) => handovers.onYielded(zones),
    linked(peer) {
      own.review()
      catchUps.onLinked(peer)
      wills.onLinked(peer)
    },
    notice(from, notice) {
      if (notice.type === 'recall') recalls.onRecall(from, notice)
      else if (notice.type === 'relisted') recalls.onRelisted(from, notice.id)
      else if (notice.type === 'catch-up') catchUps.onCatchUp(from, notice)
      else if (notice.type === 'deposit') wills.onDeposit(from, notice.will)
      else wills.onWill(from, notice.will, notice.age)
    },
    missedNotices: () => relisting.all()
  })

  function onStored(entry: Entry, previous: Entry | undefined): void {
    sweeper.arm()
    authority.onStored(entry, previous)
  }

  /** On a hit it returns the entries; otherwise `done` gets them, or the failure. */
  function lookup(key: Key, done: (result: Entry[] | Failure) => void): Entry[] | undefined {
    overlay.wake()
    sweeper.arm()
    return queries.lookup(key, done)
  }

  /** Returns the function that ends the watch. */
  function watch(key: Key, watcher: Watcher): () => void {
    overlay.wake()
    sweeper.arm()
    const failure = watches.objection(cache.states.get(key))
    if (failure !== undefined) {
      watcher(failure)
      return () => {}
    }
    const now = clock.now()
    const state = keys.onUse(key, now)
    const unwatch = watches.add(state, watcher)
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
    if ('key' in request) channels.update(from, { type: 'refusal', key: request.key, failure })
    else channels.update(from, { type: 'ack', id: request.id, failure })
  }

  /** The provider's latest record that we hold. If it arrives again, byte for byte, it needs no second signature check. */
  function known(key: Key, provider: Peer): SignedRecord | undefined {
    const cached = cache.states.get(key)?.phase.answer?.entries.get(provider)?.record
    const listed = directory.get(key, provider)?.record
    return (cached?.sequence ?? 0) > (listed?.sequence ?? 0) ? cached : listed
  }

  function onUpstreamLost(peer: Peer): void {
    channels.discardClearBits(peer)
    copies.startOver(peer)
    churn.onUpstreamLost(peer)
    requests.onOutgoingLost(peer)
  }

  function onDownstreamLost(peer: Peer): void {
    requests.onIncomingLost(peer)
    churn.onDownstreamLost(peer)
  }

  const calls = { lookup, watch, onQueryMessage, onUpdateMessage, onChannelEnd, reject, known }
  const stored = { requests, directory, copies, publishes, handovers, provider, relisting, recalls, own, wills }
  return { config, environment, counters, ...calls, ...stored, cache, outbox, interest, watches, keys, queries }
}
