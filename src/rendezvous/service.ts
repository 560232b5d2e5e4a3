import { type AbortOptions, type Logger, NotStartedError, type Startable } from '@libp2p/interface'
import { MAX_TTL, MIN_TTL } from '../core/limits.ts'
import { checkCallOptions, checkChoice, checkInteger, checkOptions, invalid } from '../libp2p/api/arguments.ts'
import type { Cup } from '../libp2p/api/types.ts'
import { canServices } from '../libp2p/can-service.ts'
import { cupServices } from '../libp2p/cup-service.ts'
import { announceable, dialAddress, peerIdOf } from '../wire/identity.ts'
import { inTime, pause } from './deadline.ts'
import { Holdings } from './holdings.ts'
import { sealPeerRecords } from './peer-record.ts'
import { DEFAULT_TTL, Point, PROTOCOL, STREAMS_A_CONNECTION } from './point.ts'
import { Registry } from './registry.ts'
import { isNamespace, keyOf, MAX_NAMESPACE_BYTES, type Report } from './report.ts'
import type { RegisterOptions, Registration, Rendezvous, RendezvousComponents, RendezvousInit } from './types.ts'
import { View, type ViewContext } from './view.ts'

const RETRY = 5000

type Settings = Required<RendezvousInit>
type Running = { registry: Registry; context: ViewContext; stopping: AbortController }
/** One of this node's own registrations. */
type Own = { ttl: number; timer?: ReturnType<typeof setTimeout> }

export function settingsOf(init: RendezvousInit): Settings {
  const names = ['point', 'allowPeer', 'allowPoint', 'minTtl', 'maxRegistrations', 'maxRegistrationsPerPeer']
  checkOptions('rendezvous()', init, names)
  const { allowPeer = () => true, allowPoint = () => true } = init
  if (typeof allowPeer !== 'function') throw invalid('allowPeer', 'a function', allowPeer)
  if (typeof allowPoint !== 'function') throw invalid('allowPoint', 'a function', allowPoint)
  return {
    point: checkChoice('point', init.point ?? true, [true, false]),
    allowPeer,
    allowPoint,
    minTtl: checkInteger('minTtl', init.minTtl ?? DEFAULT_TTL, MIN_TTL, MAX_TTL),
    maxRegistrations: checkInteger('maxRegistrations', init.maxRegistrations ?? 50_000, 1),
    maxRegistrationsPerPeer: checkInteger('maxRegistrationsPerPeer', init.maxRegistrationsPerPeer ?? 1000, 1)
  }
}

function checkCall(namespace: unknown, options: unknown): void {
  if (!isNamespace(namespace)) throw invalid('namespace', `text of 1 to ${MAX_NAMESPACE_BYTES} bytes`, namespace)
  checkCallOptions(options)
}

function toRegistration({ peer, records, until }: Report): Registration {
  const multiaddrs = records[0]?.addresses.map((address) => dialAddress(address, peer)) ?? []
  return { id: peerIdOf(peer), multiaddrs, expires: until }
}

const reportsIn = (view: View): Report[] => view.registered(Date.now()).map(({ report }) => report)

export class RendezvousService implements Rendezvous, Startable {
  readonly [Symbol.toStringTag] = 'libp2p-cup/rendezvous'
  private readonly components: RendezvousComponents
  private readonly settings: Settings
  private readonly log: Logger
  private readonly own = new Map<string, Own>()
  private announced = ''
  private loaded: { cup: Cup; holdings: Holdings } | undefined
  private running: Running | undefined

  constructor(components: RendezvousComponents, settings: Settings) {
    this.components = components
    this.settings = settings
    this.log = components.logger.forComponent('libp2p:cup:rendezvous')
  }

  /** A damaged record fails the start here, before libp2p listens. */
  async start(): Promise<void> {
    const cup = cupServices.get(this.components)
    const store = canServices.get(this.components)?.runtime?.store
    if (cup === undefined || store === undefined) throw new NotStartedError('rendezvous() needs can() and cup()')
    this.loaded = { cup, holdings: new Holdings(store, this.log) }
    await this.loaded.holdings.load()
  }

  /** Only now does the index take calls. */
  async afterStart(): Promise<void> {
    if (this.loaded === undefined) return
    const { components, settings, log } = this
    const { peerId, registrar, events } = components
    const { cup, holdings } = this.loaded
    let position = 0
    const context: ViewContext = {
      cup,
      allowPoint: (point) =>
        point.equals(peerId) || checkChoice("allowPoint's result", settings.allowPoint(point), [true, false]),
      nextPosition: () => ++position
    }
    const registry = new Registry({ ...context, self: `${peerId}`, holdings, limits: settings, log })
    this.running = { registry, context, stopping: new AbortController() }
    events.addEventListener('self:peer:update', this.onAddresses)
    if (!settings.point) return
    const options = { maxInboundStreams: STREAMS_A_CONNECTION, runOnLimitedConnection: true }
    await registrar.handle(PROTOCOL, new Point(registry, settings, log).handle, options)
  }

  async stop(): Promise<void> {
    const { running, components } = this
    this.running = undefined
    running?.stopping.abort(new NotStartedError('The node has stopped'))
    running?.registry.stop()
    for (const namespace of this.own.keys()) this.setOwn(namespace, undefined)
    components.events.removeEventListener('self:peer:update', this.onAddresses)
    if (running !== undefined && this.settings.point) await components.registrar.unhandle(PROTOCOL)
  }

  async register(namespace: string, options: RegisterOptions = {}): Promise<void> {
    checkCall(namespace, options)
    checkOptions('register()', options, ['ttl', 'signal'])
    const own = { ttl: checkInteger('ttl', options.ttl ?? DEFAULT_TTL, MIN_TTL, MAX_TTL) }
    const before = this.own.get(namespace)
    this.setOwn(namespace, own)
    await this.renew(namespace, own, options.signal).catch((error: unknown) => {
      if (this.own.get(namespace) === own) this.setOwn(namespace, before)
      if (before !== undefined) this.renewIn(0, namespace, before)
      throw error
    })
  }

  async unregister(namespace: string, options: AbortOptions = {}): Promise<void> {
    checkCall(namespace, options)
    const { registry } = this.started()
    this.setOwn(namespace, undefined)
    await inTime(options.signal, (signal) => registry.unregister(namespace, `${this.components.peerId}`, signal))
  }

  async discover(namespace: string, options: AbortOptions = {}): Promise<Registration[]> {
    checkCall(namespace, options)
    const { registry } = this.started()
    const view = await inTime(options.signal, (signal) => registry.read(namespace, `${this.components.peerId}`, signal))
    return reportsIn(view).map(toRegistration)
  }

  watch(namespace: string, options: AbortOptions = {}): AsyncIterableIterator<Registration[]> {
    checkCall(namespace, options)
    const left = new AbortController()
    const sets = this.sets(namespace, left.signal, options.signal)
    // A generator's own `return` would wait for the next change.
    const finish = sets.return.bind(sets)
    sets.return = (value) => {
      left.abort()
      return finish(value)
    }
    return sets
  }

  /** It has a view of its own, which no peer's requests can crowd out. */
  private async *sets(namespace: string, left: AbortSignal, given?: AbortSignal): AsyncGenerator<Registration[], void> {
    const { registry, context, stopping } = this.started()
    const signal = AbortSignal.any([left, stopping.signal, ...(given === undefined ? [] : [given])])
    const view = new View(keyOf(namespace), context)
    try {
      await inTime(signal, (first) => registry.restored(view.key, first).then(() => view.current(first)))
      for (let shown: string | undefined; ; await pause(signal)) {
        const reports = reportsIn(await view.current(signal))
        const content = reports.map(({ peer, records }) => `${peer} ${records[0]?.addresses}`).join('\n')
        if (content !== shown) yield reports.map(toRegistration)
        else await view.changed(signal, Math.min(...reports.map(({ until }) => until)))
        shown = content
      }
    } catch (error) {
      const ended = left.aborted || stopping.signal.aborted || (error as Error)?.name === 'NotStartedError'
      if (!ended) throw error
    } finally {
      view.close()
    }
  }

  private started(): Running {
    if (this.running === undefined) throw new NotStartedError('The node is not started')
    return this.running
  }

  private addresses(): string[] {
    return announceable(this.components.addressManager.getAddresses())
  }

  private readonly onAddresses = (): void => {
    const announced = this.addresses().join()
    if (announced === this.announced) return
    this.announced = announced
    for (const [namespace, own] of this.own) this.renewIn(0, namespace, own)
  }

  private setOwn(namespace: string, own: Own | undefined): void {
    clearTimeout(this.own.get(namespace)?.timer)
    if (own === undefined) this.own.delete(namespace)
    else this.own.set(namespace, own)
  }

  private async renew(namespace: string, own: Own, given?: AbortSignal): Promise<void> {
    const { privateKey, peerId } = this.components
    const { registry } = this.started()
    const [peer, addresses] = [`${peerId}`, this.addresses()]
    const records = () => sealPeerRecords(privateKey, peer, addresses)
    await inTime(given, (signal) => registry.register({ namespace, peer, records, ttl: own.ttl }, signal))
    this.renewIn(addresses.join() === this.addresses().join() ? own.ttl / 2 : 0, namespace, own)
  }

  private renewIn(delay: number, namespace: string, own: Own): void {
    if (this.own.get(namespace) !== own) return
    clearTimeout(own.timer)
    own.timer = setTimeout(() => {
      this.renew(namespace, own).catch((error: unknown) => {
        this.log.error('could not renew a registration - %e', error)
        this.renewIn(Math.min(RETRY, own.ttl / 4), namespace, own)
      })
    }, delay)
  }
}
