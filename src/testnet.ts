/**
 * Real libp2p nodes on loopback, in one call, for tests and demos.
 *
 * @example
 * ```ts
 * const net = await createTestnet({ nodes: 8 })
 * await net.nodes[0].services.cup.provide('printer')
 * await net.nodes[7].services.cup.lookup('printer')
 * await net.stop()
 * ```
 *
 * @packageDocumentation
 */
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { noise } from '@chainsafe/libp2p-noise'
import {
  type AbortOptions,
  type ConnectionGater,
  type Libp2p,
  type PeerId,
  type ServiceMap,
  TimeoutError
} from '@libp2p/interface'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import type { Multiaddr } from '@multiformats/multiaddr'
import { createLibp2p, type Libp2pOptions } from 'libp2p'
import { normalise } from './core/zone.ts'
import { type Can, type CanInit, type Cup, type CupInit, can, cup } from './index.ts'
import { checkInteger, checkOptions, invalid } from './libp2p/api/arguments.ts'
import type { CanService } from './libp2p/can-service.ts'

/** `Services` are those that the options add to `can` and `cup`. */
export type TestnetNode<Services extends ServiceMap = Record<never, never>> = Libp2p<Services & { can: Can; cup: Cup }>

export interface TestnetNodeOptions<Services extends ServiceMap = ServiceMap> {
  can?: CanInit
  cup?: CupInit
  /** Replaces the testnet's own libp2p options, property by property. `services` are added to `can` and `cup`. */
  libp2p?: Libp2pOptions<Services>
}

export interface TestnetOptions<Services extends ServiceMap = ServiceMap> extends TestnetNodeOptions<Services> {
  /** How many members to start. @default 8 */
  nodes?: number
}

export interface Testnet<Services extends ServiceMap = Record<never, never>> {
  /** The running nodes, in the order in which they were added. */
  readonly nodes: Array<TestnetNode<Services>>
  /** Addresses through which another node can join. */
  readonly bootstrap: Multiaddr[]
  /** Starts one more node, with these options over the testnet's, and waits until it has joined. */
  add<Own extends ServiceMap = Services>(options?: TestnetNodeOptions<Own>): Promise<TestnetNode<Own>>
  /** Ends a node without a goodbye, as if its process had been killed. For a graceful leave, call its `stop`. */
  crash(node: TestnetNode): Promise<void>
  /**
   * Cuts every connection between the sides, and lets no new one through. The nodes that are not named, and those added
   * later, are one more side. It replaces any earlier partition.
   */
  partition(...sides: ReadonlyArray<readonly TestnetNode[]>): void
  /** Ends the partition. The sides then merge by themselves. */
  heal(): void
  /** Waits until, on each side, the members' zones tile the space, each has one, and each knows its neighbours. */
  settled(options?: AbortOptions): Promise<void>
  stop(): Promise<void>
}

const SETTLE_TIMEOUT = 60_000
const STOP_TIMEOUT = 60_000

function isSettled(nodes: readonly TestnetNode[]): boolean {
  const zones = nodes.flatMap(({ services }) => services.can.zones())
  const tiled = normalise(zones)[0] === '' && zones.reduce((area, zone) => area + 2 ** -zone.length, 0) === 1
  const owners = new Map(nodes.map(({ peerId, services }) => [peerId.toString(), services.can.zones().join()]))
  return (
    tiled &&
    nodes.every(({ services: { can } }) => {
      const { ready, zones, arriving, gaps } = can.stats()
      const informed = can.neighbours().every(({ id, zones }) => owners.get(id.toString()) === zones.join())
      return ready && zones <= 1 && arriving === 0 && gaps === 0 && informed
    })
  )
}

/** The application's gater, which also turns away the peers that are `apart`. */
function gate(own: ConnectionGater, apart: (peer: PeerId) => boolean): ConnectionGater {
  return {
    ...own,
    denyDialPeer: (peer) => apart(peer) || (own.denyDialPeer?.(peer) ?? false),
    denyInboundUpgradedConnection: (peer, connection) =>
      apart(peer) || (own.denyInboundUpgradedConnection?.(peer, connection) ?? false),
    denyOutboundUpgradedConnection: (peer, connection) =>
      apart(peer) || (own.denyOutboundUpgradedConnection?.(peer, connection) ?? false)
  }
}

async function crash(node: TestnetNode): Promise<void> {
  await (node.services.can as CanService).stop()
  for (const connection of node.getConnections()) connection.abort(new Error('the node crashed'))
  // libp2p's `stop` does not wait for one that is under way.
  if (node.status === 'stopping') await once(node, 'stop', { signal: AbortSignal.timeout(STOP_TIMEOUT) })
  else await node.stop()
}

/** Starts members over TCP, Noise and Yamux, and resolves when their overlay has settled. */
export async function createTestnet<Services extends ServiceMap = Record<never, never>>(
  options: TestnetOptions<Services> = {}
): Promise<Testnet<Services>> {
  checkOptions('createTestnet()', options, ['nodes', 'can', 'cup', 'libp2p'])
  const count = checkInteger('nodes', options.nodes ?? 8, 1, 1024)
  const all = new Set<TestnetNode>()
  /** From 1, by peer id. All other peers are on side 0. */
  let sides = new Map<string, number>()
  const sideOf = (peer: PeerId | undefined): number => sides.get(`${peer}`) ?? 0
  // A side without a way to go on, such as a client alone, has nothing to settle.
  const isSideSettled = (nodes: TestnetNode[]): boolean =>
    isSettled(nodes) || (sides.size > 0 && nodes.every(({ services }) => !services.can.stats().ready))
  const bySide = (): TestnetNode[][] =>
    [...new Set([0, ...sides.values()])].map((side) => testnet.nodes.filter(({ peerId }) => sideOf(peerId) === side))

  const testnet: Testnet<Services> = {
    get nodes() {
      return [...all].filter(({ status }) => status === 'started') as Array<TestnetNode<Services>>
    },
    get bootstrap() {
      const members = testnet.nodes.filter(({ services }) => services.can.zones().length > 0)
      return (members.find(({ peerId }) => sideOf(peerId) === 0) ?? members[0])?.getMultiaddrs() ?? []
    },
    async add<Own extends ServiceMap>(own: TestnetNodeOptions<Own> = {}) {
      checkOptions('add()', own, ['can', 'cup', 'libp2p'])
      const canInit = { bootstrap: testnet.bootstrap, ...options.can, ...own.can }
      const libp2p = { ...options.libp2p, ...own.libp2p } as Libp2pOptions
      let self: PeerId | undefined
      const node = await createLibp2p({
        addresses: { listen: canInit.mode === 'client' ? [] : ['/ip4/127.0.0.1/tcp/0'] },
        transports: [tcp()],
        connectionEncrypters: [noise()],
        streamMuxers: [yamux()],
        // Otherwise each node takes only five connections a second from this host.
        connectionManager: { allow: ['/ip4/127.0.0.1'] },
        ...libp2p,
        connectionGater: gate(libp2p.connectionGater ?? {}, (peer) => sideOf(peer) !== sideOf(self)),
        services: { ...libp2p.services, can: can(canInit), cup: cup({ ...options.cup, ...own.cup }) }
      })
      self = node.peerId
      all.add(node)
      node.addEventListener('start', () => all.add(node))
      node.addEventListener('stop', () => all.delete(node))
      await node.services.can.ready().catch(async (error: unknown) => {
        await crash(node)
        throw error
      })
      return node as TestnetNode as TestnetNode<Own>
    },
    crash,
    partition(...given) {
      const named = given.flat()
      const known = given.every(Array.isArray) && named.every((node) => all.has(node))
      if (!known || named.length === 0 || new Set(named).size < named.length) {
        throw invalid('the sides', "arrays of the testnet's running nodes, with no node twice", given)
      }
      sides = new Map(given.flatMap((nodes, index) => nodes.map(({ peerId }) => [`${peerId}`, index + 1])))
      for (const node of all) {
        const across = node.getConnections().filter(({ remotePeer }) => sideOf(remotePeer) !== sideOf(node.peerId))
        for (const connection of across) connection.abort(new Error('the network is partitioned'))
      }
    },
    heal() {
      sides = new Map()
    },
    async settled({ signal } = {}) {
      const deadline = performance.now() + SETTLE_TIMEOUT
      while (!bySide().every(isSideSettled)) {
        if (performance.now() > deadline) throw new TimeoutError(`The overlay has not settled in ${SETTLE_TIMEOUT} ms`)
        signal?.throwIfAborted()
        await sleep(10)
      }
    },
    async stop() {
      await Promise.all([...all].map(crash))
    }
  }

  try {
    for (let started = 0; started < count; started++) await testnet.add()
    await testnet.settled()
  } catch (error) {
    await testnet.stop()
    throw error
  }
  return testnet
}
