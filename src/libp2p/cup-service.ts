import {
  type ContentRouting,
  contentRoutingSymbol,
  InvalidParametersError,
  type Logger,
  NotStartedError,
  type PeerRouting,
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
import type { Capacity } from '../cup/capacity.ts'
import type { CupConfig } from '../cup/config.ts'
import type { QueryMessage, UpdateMessage } from '../cup/messages.ts'
import { printable } from '../wire/checks.ts'
import { peerIdOf } from '../wire/identity.ts'
import { checkCallOptions, checkOptions, toKey, toOffer } from './api/arguments.ts'
import { Calls } from './api/calls.ts'
import { contentRouter } from './api/content-routing.ts'
import { emit } from './api/emit.ts'
import { registerStats } from './api/metrics.ts'
import { checkCapacity, withGuards } from './api/options.ts'
import { toEntries, toError } from './api/results.ts'
import type {
  CallOptions,
  Cup,
  CupComponents,
  CupEvents,
  CupStats,
  Entry,
  Key,
  KeyStatus,
  ProvideOptions
} from './api/types.ts'
import { WatchIterator } from './api/watch.ts'
import { CAN_CAPABILITY, type CanService, canServices } from './can-service.ts'
import { CupRuntime } from './cup-runtime.ts'
import { GAUGES, statsOf } from './cup-stats.ts'
import { ProviderAddresses } from './storage/provider-addresses.ts'

/** The components of each node that has the service. */
const served = new WeakSet<object>()

export class CupService extends TypedEventEmitter<CupEvents> implements Cup, Startable {
  readonly [Symbol.toStringTag] = 'libp2p-cup/cup'
  readonly [serviceCapabilities] = ['@libp2p/content-routing']
  readonly [serviceDependencies] = [CAN_CAPABILITY]
  readonly [contentRoutingSymbol]: Partial<ContentRouting>
  readonly [peerRoutingSymbol]: Partial<PeerRouting>
  private readonly addresses: ProviderAddresses
  private readonly components: CupComponents
  private readonly log: Logger
  private readonly calls = new Calls()
  private readonly watchEnds = new Set<() => void>()
  private config: CupConfig
  private runtime: CupRuntime | undefined
  /** Whether calls are taken: from our start until the withdrawals at the stop begin. */
  private open = false

  constructor(components: CupComponents, config: CupConfig) {
    super()
    if (served.has(components)) throw new InvalidParametersError('A node can have only one cup() service')
    served.add(components)
    this.components = components
    this.log = components.logger.forComponent('libp2p:cup')
    this.config = withGuards(config, this.log)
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
      onRefreshFailed: (key, failure) => {
        const error = this.errorOf('refresh the key', failure)
        log.error('%e', error)
        emit<CupEvents, 'refresh:error'>(this, 'refresh:error', () => ({ key: keyToBytes(key), error }))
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

  async stop(): Promise<void> {
    const { runtime, components } = this
    this.close()
    this.runtime = undefined
    await Promise.all([runtime?.queries.stop(components.registrar), runtime?.updates.stop(components.registrar)])
  }

  async provide(key: Key, options: ProvideOptions = {}): Promise<void> {
    const id = toKey(key)
    checkCallOptions(options)
    checkOptions('provide()', options, ['value', 'ttl', 'ephemeral', 'signal', 'onProgress'])
    const offer = toOffer(options, this.config.ephemeral)
    const { node, can } = await this.publishing(options)
    await this.publish('provide the key', options, (done) => {
      node.provider.provide(id, offer, done)
      return () => node.provider.retract(id, offer)
    })
    if (this.open) await can.store.saveOffer(id, node.provider.standing(id))
    else await can.store.saveOffer(id, offer)
  }

  async withdraw(key: Key, options: CallOptions = {}): Promise<void> {
    const id = toKey(key)
    checkCallOptions(options)
    const { node, can } = await this.publishing(options)
    // Forgotten first, so that no crash can bring back what the authority was told is gone.
    const forgotten = can.store.saveOffer(id, undefined)
    const withdrawn = this.publish('withdraw the key', options, (done) => void node.provider.withdraw(id, done))
    await Promise.all([forgotten, withdrawn])
  }

  async lookup(key: Key, options: CallOptions = {}): Promise<Entry[]> {
    const id = toKey(key)
    checkCallOptions(options)
    const { node } = this.open && this.runtime?.can.node.joined === true ? this.runtime : await this.linked(options)
    options.signal?.throwIfAborted()
    let result: IndexEntry[] | Failure | undefined
    let wake: (() => void) | undefined
    const hit = node.lookup(id, (answer) => {
      result = answer
      wake?.()
    })
    options.onProgress?.(new CustomProgressEvent(hit === undefined ? 'cup:lookup:miss' : 'cup:lookup:hit'))
    // The query is on its way meanwhile. A node that may not join gets the reason, and no answer.
    if (this.isJoining()) await this.can().joinedOr((stage) => stage === 'admitted', options.signal)
    if (hit !== undefined) return this.present(hit)
    await this.calls.run<void>(options.signal, (resolve) => {
      if (result === undefined) wake = resolve
      else resolve()
      return undefined
    })
    const outcome = result as IndexEntry[] | Failure
    if (Array.isArray(outcome)) return this.present(outcome)
    throw this.errorOf('look up the key', outcome)
  }

  watch(key: Key, options: CallOptions = {}): AsyncIterableIterator<Entry[]> {
    const id = toKey(key)
    checkCallOptions(options)
    return new WatchIterator(
      async (watcher, end, signal) => {
        const { node } = await this.joined({ ...options, signal })
        const unwatch = node.watch(id, watcher)
        this.watchEnds.add(end)
        return () => {
          this.watchEnds.delete(end)
          unwatch()
        }
      },
      this.present,
      options.signal
    )
  }

  setCapacity(capacity: Capacity): void {
    this.config = { ...this.config, capacity: checkCapacity(capacity) }
    this.runtime?.node.outbox.setCapacity(this.config.capacity)
    this.runtime?.can.node.reconcileSoon()
  }

  inspect(key: Key): KeyStatus {
    const id = toKey(key)
    const node = this.runtime?.node
    const state = node?.cache.states.get(id)
    const entries = node?.queries.peek(id)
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
    const state = this.runtime?.node.cache.states.get(toKey(key))
    if (state !== undefined) this.runtime?.node.keys.onDistrust(state)
  }

  /** An answer as a caller gets it: with providers that can be dialled by their ids. */
  private readonly present = (entries: readonly IndexEntry[]): Entry[] | Promise<Entry[]> =>
    this.addresses.remember(entries)?.then(() => toEntries(entries)) ?? toEntries(entries)

  private can(): CanService {
    const can = canServices.get(this.components)
    if (can === undefined) throw new NotStartedError('cup() needs can() from the same copy of libp2p-cup in services')
    return can
  }

  /** A member that is cut off has joined all the same, so its calls are tried and fail as unavailable. */
  private isJoining(): boolean {
    return this.open && this.runtime?.can.node.joined === false && !this.runtime.can.node.cutOff
  }

  /** A joiner can ask through any member, unless its answers would lack the entries that it has yet to restore. */
  private async linked(options: CallOptions): Promise<CupRuntime> {
    if (!this.isJoining() || this.runtime?.can.saved.offers.size !== 0) return this.joined(options)
    options.signal?.throwIfAborted()
    options.onProgress?.(new CustomProgressEvent('cup:join'))
    await this.can().joinedOr((stage) => stage !== 'outside', options.signal)
    return this.running()
  }

  private async joined({ signal, onProgress }: CallOptions): Promise<CupRuntime> {
    signal?.throwIfAborted()
    if (this.isJoining()) {
      onProgress?.(new CustomProgressEvent('cup:join'))
      await this.can().ready({ signal })
    }
    this.restore()
    return this.running()
  }

  private running(): CupRuntime {
    if (!this.open || this.runtime === undefined) throw new NotStartedError('The node is not started')
    return this.runtime
  }

  /** A datastore that takes no writes fails the call here, by its own name, before the index has changed. */
  private async publishing(options: CallOptions): Promise<CupRuntime> {
    const runtime = await this.joined(options)
    await this.calls.run<void>(options.signal, (resolve, reject) => void runtime.signer.ready().then(resolve, reject))
    return runtime
  }

  /** Provides again what the last run did. It comes before any call's own change, so that the call has the last word. */
  private readonly restore = (): void => {
    const { node, can } = this.runtime ?? {}
    if (!this.open || can === undefined) return
    if (can.saved.offers.size > 0) node?.republishing.restore(can.saved.offers)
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
