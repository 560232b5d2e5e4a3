import {
  type AbortOptions,
  InvalidParametersError,
  type Logger,
  NotStartedError,
  type PeerId,
  type Startable,
  serviceCapabilities,
  TypedEventEmitter
} from '@libp2p/interface'
import type { CanEvent, CanNode, JoinStage, Owner } from '../can/index.ts'
import { Space, SURVEY } from '../can/index.ts'
import { retryDelay } from '../core/clock.ts'
import { CUP_DEFAULTS } from '../cup/terms/config.ts'
import { JoinError, LimitError, UnavailableError } from '../errors.ts'
import { multiaddrOf, peerIdOf } from '../wire/identity.ts'
import { checkCallOptions, toKey } from './api/arguments.ts'
import { Calls } from './api/calls.ts'
import { emit } from './api/emit.ts'
import { joinError, reasonOf } from './api/join-errors.ts'
import { registerStats } from './api/metrics.ts'
import type { CanSettings } from './api/options.ts'
import { memberOf } from './api/results.ts'
import { toSurvey } from './api/survey.ts'
import type { Can, CanComponents, CanEvents, CanStats, Key, Member, Survey } from './api/types.ts'
import { CanRuntime } from './can-runtime.ts'
import { Store } from './storage/store.ts'

/** libp2p names this capability in its error when `cup()` is configured without `can()`. */
export const CAN_CAPABILITY = 'libp2p-cup: add can() to services'

/** Each node's routing service, by the node's components: the application chooses what the service is called. */
export const canServices = new WeakMap<object, CanService>()

const ADDRESS_EVENTS = ['transport:listening', 'self:peer:update'] as const
/** A change of the machine's IP raises no event, so we also look this often. */
const ADDRESS_CHECK = 2000

export class CanService extends TypedEventEmitter<CanEvents> implements Can, Startable {
  readonly [Symbol.toStringTag] = 'libp2p-cup/can'
  readonly [serviceCapabilities] = [CAN_CAPABILITY]
  /** Set from before any service's `start` until our `stop`. */
  runtime: CanRuntime | undefined
  /** Called when our addresses have changed. */
  onAddresses: (() => void) | undefined
  /** Whether this run has ever been in the overlay. */
  hasJoined = false
  private readonly components: CanComponents
  private readonly settings: CanSettings
  private readonly log: Logger
  private readonly calls = new Calls()
  private readonly awaitingJoin = new Set<() => void>()
  private running = false

  constructor(components: CanComponents, settings: CanSettings) {
    super()
    if (canServices.has(components)) throw new InvalidParametersError('A node can have only one can() service')
    canServices.set(components, this)
    this.components = components
    this.settings = settings
    this.log = components.logger.forComponent('libp2p:cup:can')
    const gauges = [
      'ready',
      'cutOff',
      'undialable',
      'storageFailing',
      'zones',
      'arriving',
      'gaps',
      'neighbours',
      'links',
      'clients',
      'mismatches'
    ] as const
    registerStats(components.metrics, 'libp2p_cup_can', () => this.stats(), gauges)
  }

  async beforeStart(): Promise<void> {
    const { components, settings } = this
    if (!settings.client && components.addressManager.getListenAddrs().length === 0) {
      throw new InvalidParametersError("A member needs addresses.listen. Set that, or use can({ mode: 'client' })")
    }
    const store = new Store(components.datastore, settings.network)
    this.runtime = new CanRuntime(components, settings, { store, saved: await store.load() }, (event) =>
      this.onEvent(event)
    )
  }

  async start(): Promise<void> {
    const { events, registrar } = this.components
    for (const name of ADDRESS_EVENTS) events.addEventListener(name, this.onAddressEvent)
    // By then it listens, and so can tell whether a bootstrap address is its own.
    if (this.settings.auto) events.addEventListener('start', this.begin)
    await this.runtime?.channels.start(registrar)
  }

  /** A member begins when it has an address to announce, which in `afterStart` it has not. */
  afterStart(): void {
    if (this.settings.client && !this.settings.auto) this.begin()
    this.checkAddressesLater()
  }

  /** Connections close during `stop`, so the goodbyes are said here. */
  async beforeStop(): Promise<void> {
    if (this.running) await this.runtime?.leave()
  }

  async stop(): Promise<void> {
    const { runtime, components } = this
    for (const name of ADDRESS_EVENTS) components.events.removeEventListener(name, this.onAddressEvent)
    components.events.removeEventListener('start', this.begin)
    this.running = false
    this.hasJoined = false
    this.runtime = undefined
    this.calls.stop()
    await runtime?.stop()
  }

  async ready(options: AbortOptions = {}): Promise<void> {
    checkCallOptions(options)
    await this.joinedOr(() => false, options.signal)
  }

  /** Like `ready`, but it also resolves once a joining node has come far enough. */
  async joinedOr(
    suffices: (stage: JoinStage) => boolean,
    signal: AbortSignal | undefined,
    atMost = Infinity
  ): Promise<void> {
    const { node, clock } = this.started()
    await this.calls.run<void>(signal, (resolve, reject) => {
      const check = (): void => {
        if (node.joined || suffices(node.stage)) resolve()
        else if (this.hopeless(node)) reject(this.joinError('Cannot join the overlay', true))
      }
      const joinTimeout = Math.min(this.settings.joinTimeout, atMost)
      const timer = clock.after(joinTimeout, () => reject(this.joinError(`Not joined after ${joinTimeout} ms`)))
      this.awaitingJoin.add(check)
      check()
      return () => {
        timer.cancel()
        this.awaitingJoin.delete(check)
      }
    })
  }

  async findOwner(key: Key, options: AbortOptions = {}): Promise<Member & { hops: number }> {
    const point = this.locate(key)
    await this.ready(options)
    const { node, clock } = this.started()
    const deadline = clock.now() + CUP_DEFAULTS.timeout
    for (let attempt = 0; clock.now() < deadline; attempt++) {
      const owner = await this.calls.run<Owner | undefined>(options.signal, (resolve) => {
        const retry = (): unknown => clock.after(retryDelay(clock, 'request', attempt), () => resolve(undefined))
        node.findOwner(point, (found) => (found === undefined ? retry() : resolve(found)))
        return undefined
      })
      if (owner !== undefined) return { ...memberOf(owner.contact), hops: owner.hops }
    }
    throw new UnavailableError(`No owner of the key was found in ${CUP_DEFAULTS.timeout} ms`)
  }

  async survey(options: AbortOptions = {}): Promise<Survey> {
    await this.ready(options)
    const { node } = this.started()
    const limits = `A survey ends after ${SURVEY.maxMembers} members or ${SURVEY.timeLimit} ms`
    return await this.calls.run<Survey>(options.signal, (resolve, reject) =>
      node.survey((visits) => (visits === undefined ? reject(new LimitError(limits)) : resolve(toSurvey(visits))))
    )
  }

  async recheckPeers(options: AbortOptions = {}): Promise<PeerId[]> {
    checkCallOptions(options)
    const runtime = this.started()
    return await this.calls.run<PeerId[]>(options.signal, (resolve, reject) => {
      runtime.recheckPeers().then((refused) => resolve(refused.map(peerIdOf)), reject)
      return undefined
    })
  }

  locate(key: Key): string {
    return Space.of(this.settings.dimensions).locate(toKey(key))
  }

  mode(): 'member' | 'client' {
    return (this.runtime?.node.config ?? this.settings).client ? 'client' : 'member'
  }

  zones(): string[] {
    return [...(this.runtime?.node.zones ?? [])]
  }

  neighbours(): Member[] {
    return (this.runtime?.node.neighbours() ?? []).map(memberOf)
  }

  stats(): CanStats {
    const { node, channels } = this.runtime ?? {}
    const none = { arriving: 0, gaps: 0, links: 0, clients: 0, mismatches: 0, takeovers: 0, yields: 0 }
    return {
      ready: node?.joined ?? false,
      cutOff: node?.cutOff ?? false,
      undialable: this.runtime?.mode.undialable ?? false,
      storageFailing: this.runtime?.storage.failing ?? false,
      zones: node?.zones.length ?? 0,
      neighbours: node?.neighbours().length ?? 0,
      ...(node?.counts() ?? none),
      malformed: channels?.malformed ?? 0,
      ...(channels?.traffic ?? { messagesSent: 0, messagesReceived: 0, bytesSent: 0, bytesReceived: 0 })
    }
  }

  private started(): CanRuntime {
    if (this.runtime === undefined) throw new NotStartedError('The node is not started')
    return this.runtime
  }

  /** Whether every way in has given an answer that waiting will not change. A member's links free up; clients stay. */
  private hopeless(node: CanNode): boolean {
    const { config } = node
    const { own, mayFound, referred, addresses } = node.obstacles()
    if (own?.reason === 'duplicate') return true
    const final: unknown[] = ['mismatch', 'denied', 'unsupported', 'clock', ...(config.client ? ['full'] : [])]
    const alternatives = this.hasJoined || mayFound || referred || config.discover || config.knownPeers.length > 0
    const stuck = !alternatives || own !== undefined
    return stuck && addresses.every(({ problem }) => final.includes(problem?.reason))
  }

  private readonly begin = (): void => {
    if (!this.running) this.runtime?.begin()
    this.running = true
  }

  private readonly onAddressEvent = (): void => {
    if (this.runtime?.updateAddresses() !== true) return
    this.begin()
    this.onAddresses?.()
  }

  private checkAddressesLater(): void {
    this.runtime?.clock.after(ADDRESS_CHECK, () => {
      this.checkAddressesLater()
      this.onAddressEvent()
    })
  }

  private joinError(summary: string, final = false): JoinError {
    if (!this.running) return new JoinError(`${summary}. A member needs an address to announce, and this has none`)
    const { addresses = [], own } = this.runtime?.node.obstacles() ?? {}
    return joinError([summary], addresses, final, own)
  }

  private onEvent(event: CanEvent): void {
    if (event.type === 'joined') {
      this.hasJoined = true
      this.log('joined with zones %o', this.zones())
      emit<CanEvents, 'ready'>(this, 'ready', () => undefined)
    } else if (event.type === 'cut-off') {
      this.log.error('cut off from all the other members')
      emit<CanEvents, 'cut-off'>(this, 'cut-off', () => undefined)
    } else if (event.type === 'neighbour') {
      const name = event.present ? 'neighbour:add' : 'neighbour:remove'
      this.log('%s %s', name, event.peer)
      emit<CanEvents, typeof name>(this, name, () => peerIdOf(event.peer))
    } else if (event.type === 'neighbour-lost') {
      const { peer, detail } = event
      this.log('lost neighbour %s: %s', peer, detail)
      emit<CanEvents, 'neighbour:lost'>(this, 'neighbour:lost', () => ({
        peer: peerIdOf(peer),
        error: new Error(detail)
      }))
    } else if (event.type === 'bootstrap-ok') {
      emit<CanEvents, 'bootstrap:ok'>(this, 'bootstrap:ok', () => multiaddrOf(event.address))
    } else if (event.type === 'bootstrap-failed') {
      const { address, problem } = event
      const error = joinError([], [event])
      this.log.error('bootstrap address %s', error.message)
      emit<CanEvents, 'bootstrap:error'>(this, 'bootstrap:error', () => ({
        address: multiaddrOf(address),
        reason: reasonOf(problem),
        error
      }))
    } else if (event.type === 'role') {
      this.log('now a %s', this.mode())
      emit<CanEvents, 'mode'>(this, 'mode', () => this.mode())
    } else if (event.type === 'warning') {
      const { code, message, peer } = event
      this.log.error('%s', message)
      emit<CanEvents, 'warning'>(this, 'warning', () => ({ code, message, ...(peer && { peer: peerIdOf(peer) }) }))
    } else if (event.type === 'zones') {
      this.log('zones are now %o', this.zones())
      emit<CanEvents, 'zones'>(this, 'zones', () => this.zones())
    }
    for (const check of [...this.awaitingJoin]) check()
  }
}
