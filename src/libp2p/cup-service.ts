import {
  type ContentRouting,
  contentRoutingSymbol,
  InvalidParametersError,
  type Logger,
  NotFoundError,
  NotStartedError,
  type PeerId,
  type PeerRouting,
  peerDiscoverySymbol,
  peerRoutingSymbol,
  type Startable,
  serviceCapabilities,
  serviceDependencies,
  TypedEventEmitter
} from '@libp2p/interface'
import { CustomProgressEvent } from 'progress-events'
import type { Entry as IndexEntry } from '../core/entry.ts'
import type { Failure } from '../core/failure.ts'
import { keyToBytes } from '../core/key.ts'
import type { Peer } from '../core/overlay.ts'
import { isCatalog, isDerived, splitInstance } from '../core/slots.ts'
import type { Capacity } from '../cup/terms/capacity.ts'
import type { CupConfig } from '../cup/terms/config.ts'
import type { QueryMessage, UpdateMessage } from '../cup/terms/messages.ts'
import { UnavailableError } from '../errors.ts'
import { catalogKey, instancesKey, isLasting, ownerOf, revocationsKey, subjectOf } from '../offer/keys.ts'
import { isRevoked, REVOKED, revokedIn } from '../offer/revocations.ts'
import type { Offer } from '../provider/provider.ts'
import { printable } from '../wire/checks.ts'
import { decodeGrant, grantProblem } from '../wire/grants.ts'
import { peerIdOf } from '../wire/identity.ts'
import { andThen, type Eventually } from '../wire/signatures.ts'
import { checkCallOptions, checkOptions } from './api/arguments.ts'
import { Calls } from './api/calls.ts'
import { contentRouter } from './api/content-routing.ts'
import { emit } from './api/emit.ts'
import { registerStats } from './api/metrics.ts'
import { type CupSettings, checkCapacity, withGuards } from './api/options.ts'
import { toEntries, toError, toNames, toProvided, toText } from './api/results.ts'
import type {
  CallOptions,
  Change,
  Cup,
  CupComponents,
  CupEvents,
  CupStats,
  Entry,
  InstanceOptions,
  Key,
  KeyStatus,
  Provided,
  ProvideOptions
} from './api/types.ts'
import { CAN_CAPABILITY, type CanService, canServices } from './can-service.ts'
import { CupRuntime } from './cup-runtime.ts'
import { GAUGES, statsOf } from './cup-stats.ts'
import { toId, toOffer, toOwnKey, toPrefix, toValue } from './offer/arguments.ts'
import type { Backlog } from './offer/backlog.ts'
import { ProviderDiscovery } from './offer/discovery.ts'
import { Feed } from './offer/feed.ts'
import { ProviderAddresses } from './storage/provider-addresses.ts'

/** Each node's service, by its components. */
export const cupServices = new WeakMap<object, CupService>()

export class CupService extends TypedEventEmitter<CupEvents> implements Cup, Startable {
  readonly [Symbol.toStringTag] = 'libp2p-cup/cup'
  readonly [serviceCapabilities] = ['@libp2p/content-routing']
  readonly [serviceDependencies] = [CAN_CAPABILITY]
  readonly [contentRoutingSymbol]: Partial<ContentRouting>
  readonly [peerRoutingSymbol]: Partial<PeerRouting>
  readonly [peerDiscoverySymbol] = new ProviderDiscovery()
  readonly peerId: PeerId
  private readonly settings: CupSettings
  private readonly addresses: ProviderAddresses
  private readonly components: CupComponents
  private readonly log: Logger
  private readonly calls = new Calls()
  private readonly watchEnds = new Set<() => void>()
  private readonly checks = new Map<string, Promise<unknown>>()
  private config: CupConfig
  private runtime: CupRuntime | undefined
  /** Whether calls are taken: from our start until the withdrawals at the stop begin. */
  private open = false

  constructor(components: CupComponents, settings: CupSettings) {
    super()
    if (cupServices.has(components)) throw new InvalidParametersError('A node can have only one cup() service')
    cupServices.set(components, this)
    this.components = components
    this.log = components.logger.forComponent('libp2p:cup')
    this.peerId = components.peerId
    this.settings = settings
    if (settings.discover.length > 0) this[serviceCapabilities].push('@libp2p/peer-discovery')
    this.config = withGuards(settings, this.log)
    this[contentRoutingSymbol] = contentRouter(this, () => components.contentRouting)
    this.addresses = this[peerRoutingSymbol] = new ProviderAddresses(components)
    registerStats(components.metrics, 'libp2p_cup', () => this.stats(), GAUGES)
  }

  async start(): Promise<void> {
    const { components, log } = this
    const can = this.can().runtime
    if (can === undefined) throw new NotStartedError('can() has not started')
    const runtime = new CupRuntime(components, this.config, can, log, {
      onSent: (peer, message) => this.onSent(peer, message),
      onRefreshFailed: (id, failure) => this.onRefreshFailed(id, failure),
      onGrantOver: (id, failure) => {
        can.store.saveOffer(id, undefined).catch((error: unknown) => log.error('%e', error))
        if (!isLasting(id)) this.onRefreshFailed(id, failure)
      }
    })
    this.runtime = runtime
    this.open = true
    this.can().onAddresses = () => runtime.node.republishing.all()
    this.can().addEventListener('ready', this.restore)
    can.beforeLeave = () => {
      this.close()
      return runtime.withdrawAll()
    }
    await Promise.all([runtime.queries.start(components.registrar), runtime.updates.start(components.registrar)])
  }

  afterStart(): void {
    const { clock } = this.running().can
    for (const key of this.settings.discover) {
      void this[peerDiscoverySymbol].follow(keyToBytes(key), this, this.peerId, clock, this.log)
    }
  }

  async stop(): Promise<void> {
    const { runtime, components } = this
    this.close()
    this.runtime = undefined
    await Promise.all([runtime?.queries.stop(components.registrar), runtime?.updates.stop(components.registrar)])
  }

  async provide(key: Key, options: ProvideOptions = {}): Promise<void> {
    checkCallOptions(options)
    const id = toId(key, options.instance)
    checkOptions(
      'provide()',
      options,
      'value ttl ephemeral instance catalog grant persist signal onProgress'.split(' ')
    )
    const offer = toOffer(key, options, this.settings)
    await this.publishing(id, options, this.checkGrant(id, offer, options))
    await this.offer(id, offer, options)
  }

  async setValue(key: Key, value: string | Uint8Array | undefined, options: InstanceOptions = {}): Promise<void> {
    checkCallOptions(options)
    const id = toId(key, options.instance)
    checkOptions('setValue()', options, ['instance', 'signal', 'onProgress'])
    const bytes = toValue(value)
    await this.publishing(id, options)
    const offer = this.offerOf(id)
    if (offer === undefined) throw new NotFoundError('Cannot set the value: this node does not provide that entry')
    await this.offer(id, { ...offer, value: bytes }, options)
  }

  async withdraw(key: Key, options: InstanceOptions = {}): Promise<void> {
    checkCallOptions(options)
    const id = toId(key, options.instance)
    const { node, can } = await this.publishing(id, options)
    // Without a grant there is nothing that we could say of another's key.
    if (this.offerOf(id) === undefined && this.isAnothers(id)) return
    // Forgotten first, so that no crash can bring back what the authority was told is gone.
    const forgotten = can.store.saveOffer(id, undefined)
    const withdrawn = this.publish('withdraw the key', options, (done) => void node.offers.withdraw(id, done))
    await Promise.all([forgotten, withdrawn])
  }

  provided(): Provided[] {
    const { node, can } = this.runtime ?? {}
    const ids = this.open ? [...(can?.saved.offers.keys() ?? []), ...(node?.offers.ids() ?? [])] : []
    return ids.flatMap((id) => {
      const offer = this.offerOf(id)
      return offer === undefined || isLasting(id) ? [] : toProvided(id, offer)
    })
  }

  /** The id is a key, with its instance if it has one. */
  offerOf(id: string): Offer | undefined {
    return this.runtime?.can.saved.offers.get(id) ?? this.runtime?.node.offers.latest(id)
  }

  async lookup(key: Key, options: CallOptions = {}): Promise<Entry[]> {
    return this.present(await this.read('look up the key', toOwnKey(key), options))
  }

  async list(prefix: string, options: CallOptions = {}): Promise<string[]> {
    const id = toPrefix(prefix)
    return toNames(id, await this.read('list the prefix', catalogKey(id), options))
  }

  watch(key: Key, options: CallOptions = {}): AsyncIterableIterator<Entry[]> {
    return this.feed('watch the key', toOwnKey(key), options, (backlog) => {
      const entries = backlog.takeSet()
      return entries && this.present(entries)
    })
  }

  watchList(prefix: string, options: CallOptions = {}): AsyncIterableIterator<string[]> {
    const id = toPrefix(prefix)
    return this.feed('watch the prefix', catalogKey(id), options, (backlog) => {
      const witnesses = backlog.takeSet()
      return witnesses && toNames(id, witnesses)
    })
  }

  changes(key: Key, options: CallOptions = {}): AsyncIterableIterator<Change> {
    return this.feed<Change>('watch the key', toOwnKey(key), options, (backlog) => {
      const change = backlog.takeChange()
      if (change === undefined || !('entry' in change)) return change
      return andThen(this.present([change.entry]), ([entry]) => ({ type: change.type, entry: entry as Entry }))
    })
  }

  setCapacity(capacity: Capacity): void {
    this.config = { ...this.config, capacity: checkCapacity(capacity) }
    this.runtime?.node.outbox.setCapacity(this.config.capacity)
    this.runtime?.can.node.reconcileSoon()
  }

  inspect(key: Key): KeyStatus {
    const id = toOwnKey(key)
    const node = this.runtime?.node
    const state = node?.cache.states.get(id)
    const entries = node?.reads.peek(id)
    const status: KeyStatus = { role: 'none', interested: [...(state?.interest ?? [])].map(peerIdOf) }
    if (entries !== undefined) status.entries = toEntries(entries)
    const overlay = this.runtime?.can.node
    if (overlay?.owns(overlay.locate(id)) === true) return { ...status, role: 'authority', distance: 0 }
    const { upstream, answer } = state?.phase ?? {}
    if (upstream?.subscribed === true) status.upstream = peerIdOf(upstream.peer)
    return answer === undefined ? status : { ...status, role: 'cache', distance: answer.distance }
  }

  stats(): CupStats {
    return statsOf(this.runtime)
  }

  distrust(key: Key): void {
    for (const id of [toOwnKey(key), instancesKey(toOwnKey(key))]) {
      const state = this.runtime?.node.cache.states.get(id)
      if (state !== undefined) this.runtime?.node.keys.onDistrust(state)
    }
  }

  /** An answer as a caller gets it: with providers that can be dialled by their ids. */
  private readonly present = (entries: readonly IndexEntry[]): Entry[] | Promise<Entry[]> =>
    this.addresses.remember(entries)?.then(() => toEntries(entries)) ?? toEntries(entries)

  private async read(action: string, id: string, options: CallOptions): Promise<IndexEntry[]> {
    checkCallOptions(options)
    const { node } = this.open && this.runtime?.can.node.joined === true ? this.runtime : await this.linked(options)
    options.signal?.throwIfAborted()
    let result: IndexEntry[] | Failure | undefined
    let wake: (() => void) | undefined
    node.reads.lookup(id, (answer) => {
      result = answer
      wake?.()
    })
    options.onProgress?.(new CustomProgressEvent(result === undefined ? 'cup:lookup:miss' : 'cup:lookup:hit'))
    // The query is on its way meanwhile. A node that may not join gets the reason, and no answer.
    if (this.isJoining()) await this.untilJoined((stage) => stage === 'admitted', options.signal)
    if (result === undefined) {
      await this.calls.run<void>(options.signal, (resolve) => {
        wake = resolve
        return undefined
      })
    }
    const outcome = result as IndexEntry[] | Failure
    if (Array.isArray(outcome)) return outcome
    throw this.errorOf(action, outcome)
  }

  private feed<T>(
    action: string,
    id: string,
    options: CallOptions,
    take: (backlog: Backlog) => Eventually<T> | undefined
  ): Feed<T> {
    checkCallOptions(options)
    return new Feed(
      async ({ add, end }, signal) => {
        const { node } = await this.joined({ ...options, signal })
        const unfollow = node.reads.follow(id, (news) =>
          news === 'stale' || news instanceof Map ? add(news) : end({ error: this.errorOf(action, news) })
        )
        this.watchEnds.add(end)
        return () => {
          this.watchEnds.delete(end)
          unfollow()
        }
      },
      take,
      options.signal
    )
  }

  private isAnothers(id: string): boolean {
    return (ownerOf(splitInstance(id)[0]) ?? `${this.peerId}`) !== `${this.peerId}`
  }

  /** An older authority would take the entry whatever its grant, and only the readers would leave it out. */
  private checkGrant(id: string, { grant }: Offer, options: CallOptions): Promise<void> | undefined {
    if (grant === undefined && !this.isAnothers(id)) return undefined
    const action = 'provide the key'
    const [key] = splitInstance(id)
    return (async () => {
      const detail = await grantProblem(key, `${this.peerId}`, grant && decodeGrant(grant.bytes), Date.now())
      if (detail !== undefined) throw toError(action, { fault: 'invalid', detail })
      const revocations = await this.read(action, revocationsKey(ownerOf(key) ?? ''), { signal: options.signal })
      if (isRevoked(grant, revokedIn(revocations))) throw toError(action, REVOKED)
    })()
  }

  private async offer(id: string, offer: Offer, options: CallOptions): Promise<void> {
    const { node, can } = this.running()
    await this.publish('provide the key', options, (done) => node.offers.provide(id, offer, done))
    await can.store.saveOffer(id, this.open ? node.offers.standing(id) : offer)
  }

  private can(): CanService {
    const can = canServices.get(this.components)
    if (can === undefined) throw new NotStartedError('cup() needs can() from the same copy of libp2p-cup in services')
    return can
  }

  /** A member that is cut off has joined all the same, so its calls are tried and fail as unavailable. */
  private isJoining(): boolean {
    return this.open && this.runtime?.can.node.placed === false
  }

  /** A joiner can ask through any member, unless its answers would lack the entries that it has yet to restore. */
  private async linked(options: CallOptions): Promise<CupRuntime> {
    if (!this.isJoining() || this.runtime?.can.saved.offers.size !== 0) return this.joined(options)
    options.signal?.throwIfAborted()
    options.onProgress?.(new CustomProgressEvent('cup:join'))
    await this.untilJoined((stage) => stage !== 'outside', options.signal)
    return this.running()
  }

  private async joined({ signal, onProgress }: CallOptions): Promise<CupRuntime> {
    signal?.throwIfAborted()
    if (this.isJoining()) {
      onProgress?.(new CustomProgressEvent('cup:join'))
      await this.untilJoined(() => false, signal)
    }
    this.restore()
    return this.running()
  }

  /** To a node that has been in the overlay, being out of it is an outage like any other. */
  private async untilJoined(...[suffices, signal]: Parameters<CanService['joinedOr']>): Promise<void> {
    const can = this.can()
    const { hasJoined } = can
    await can.joinedOr(suffices, signal, hasJoined ? this.config.timeout : undefined).catch((cause: Error) => {
      if (!hasJoined || cause?.name !== 'JoinError') throw cause
      throw new UnavailableError(`This node has lost the overlay. ${cause.message}`, { cause })
    })
  }

  private running(): CupRuntime {
    if (!this.open || this.runtime === undefined) throw new NotStartedError('The node is not started')
    return this.runtime
  }

  /** A datastore that takes no writes fails the call here, by its own name, before the index has changed. */
  private async publishing(id: string, options: CallOptions, check?: Promise<void>): Promise<CupRuntime> {
    const earlier = this.checks.get(id)
    if (check !== undefined || earlier !== undefined) {
      // A call must not overtake one for the same entry whose grant is still being checked.
      const checked = Promise.all([check, earlier])
      const turn: Promise<unknown> = Promise.allSettled([check, earlier]).then(
        () => this.checks.get(id) === turn && this.checks.delete(id)
      )
      this.checks.set(id, turn)
      await this.calls.run(options.signal, (resolve, reject) => void checked.then(resolve, reject))
    }
    const runtime = await this.joined(options)
    await this.calls.run<void>(options.signal, (resolve, reject) => void runtime.signer.ready().then(resolve, reject))
    return runtime
  }

  /** Provides again what the last incarnation did. It comes before any call's own change, so that the call has the last word. */
  private readonly restore = (): void => {
    const { node, can } = this.runtime ?? {}
    if (!this.open || can === undefined) return
    if (can.saved.offers.size > 0) node?.offers.restore(can.saved.offers)
    can.saved.offers.clear()
  }

  private async publish(
    action: string,
    { signal, onProgress }: CallOptions,
    begin: (done: (failure: Failure | undefined) => void) => (() => void) | undefined
  ): Promise<void> {
    onProgress?.(new CustomProgressEvent('cup:publish:start'))
    if (!this.open) throw new NotStartedError('The node has stopped')
    await this.calls.run<void>(signal, (resolve, reject) =>
      begin((failure) => (failure === undefined ? resolve() : reject(this.errorOf(action, failure))))
    )
    onProgress?.(new CustomProgressEvent('cup:publish:end'))
  }

  private onRefreshFailed(id: string, failure: Failure): void {
    const [derived, slot] = splitInstance(id)
    const key = isDerived(derived) ? subjectOf({ key: derived, instance: slot }) : derived
    const instance = slot === undefined || isCatalog(derived) ? {} : { instance: toText(slot) }
    const error = this.errorOf('refresh the key', failure)
    this.log.error('%e', error)
    emit<CupEvents, 'refresh:error'>(this, 'refresh:error', () => ({ key: keyToBytes(key), ...instance, error }))
  }

  private errorOf(action: string, failure: Failure): Error {
    const cutOff = failure.fault === 'unavailable' && this.runtime?.can.node.cutOff === true
    return toError(action, cutOff ? { ...failure, detail: 'this member is cut off from all the others' } : failure)
  }

  private close(): void {
    this.open = false
    canServices.get(this.components)?.removeEventListener('ready', this.restore)
    this.calls.stop()
    for (const end of [...this.watchEnds]) end()
  }

  private onSent(to: Peer, message: QueryMessage | UpdateMessage): void {
    if (!('key' in message) || message.type === 'refusal' || message.type === 'progress') return
    const detail = () => ({ key: keyToBytes(message.key), peer: peerIdOf(to) })
    if (this.log.enabled) this.log('%s for key %s to %s', message.type, printable(JSON.stringify(message.key)), to)
    if (message.type === 'update')
      emit<CupEvents, 'update:sent'>(this, 'update:sent', () => ({ ...detail(), kind: message.kind }))
    else emit<CupEvents, 'query:sent' | 'clear-bit:sent'>(this, `${message.type}:sent`, detail)
  }
}
