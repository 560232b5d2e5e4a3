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
import { type AbortOptions, type Libp2p, TimeoutError } from '@libp2p/interface'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import type { Multiaddr } from '@multiformats/multiaddr'
import { createLibp2p, type Libp2pOptions } from 'libp2p'
import { normalise } from './core/zone.ts'
import { type Can, type CanInit, type Cup, type CupInit, can, cup } from './index.ts'
import { checkInteger, checkOptions } from './libp2p/api/arguments.ts'
import type { CanService } from './libp2p/can-service.ts'

export type TestnetNode = Libp2p<{ can: Can; cup: Cup }>

export interface TestnetNodeOptions {
  can?: CanInit
  cup?: CupInit
  /** Replaces the testnet's own libp2p options, property by property. `services` are added to `can` and `cup`. */
  libp2p?: Libp2pOptions
}

export interface TestnetOptions extends TestnetNodeOptions {
  /** How many members to start. @default 8 */
  nodes?: number
}

export interface Testnet {
  /** The running nodes, in the order in which they were added. */
  readonly nodes: TestnetNode[]
  /** Addresses through which another node can join. */
  readonly bootstrap: Multiaddr[]
  /** Starts one more node, with these options over the testnet's, and waits until it has joined. */
  add(options?: TestnetNodeOptions): Promise<TestnetNode>
  /** Ends a node without a goodbye, as if its process had been killed. For a graceful leave, call its `stop`. */
  crash(node: TestnetNode): Promise<void>
  /** Waits until the members' zones tile the space, each has one, and each knows its neighbours. */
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

async function crash(node: TestnetNode): Promise<void> {
  await (node.services.can as CanService).stop()
  for (const connection of node.getConnections()) connection.abort(new Error('the node crashed'))
  // libp2p's `stop` does not wait for one that is under way.
  if (node.status === 'stopping') await once(node, 'stop', { signal: AbortSignal.timeout(STOP_TIMEOUT) })
  else await node.stop()
}

/** Starts members over TCP, Noise and Yamux, and resolves when their overlay has settled. */
export async function createTestnet(options: TestnetOptions = {}): Promise<Testnet> {
  checkOptions('createTestnet()', options, ['nodes', 'can', 'cup', 'libp2p'])
  const count = checkInteger('nodes', options.nodes ?? 8, 1, 1024)
  const all = new Set<TestnetNode>()

  const testnet: Testnet = {
    get nodes() {
      return [...all].filter(({ status }) => status === 'started')
    },
    get bootstrap() {
      const members = testnet.nodes.filter(({ services }) => services.can.zones().length > 0)
      return members.slice(0, 1).flatMap((node) => node.getMultiaddrs())
    },
    async add(own = {}) {
      checkOptions('add()', own, ['can', 'cup', 'libp2p'])
      const canInit = { bootstrap: testnet.bootstrap, ...options.can, ...own.can }
      const libp2p = { ...options.libp2p, ...own.libp2p }
      const node = await createLibp2p({
        addresses: { listen: canInit.mode === 'client' ? [] : ['/ip4/127.0.0.1/tcp/0'] },
        transports: [tcp()],
        connectionEncrypters: [noise()],
        streamMuxers: [yamux()],
        // Otherwise each node takes only five connections a second from this host.
        connectionManager: { allow: ['/ip4/127.0.0.1'] },
        ...libp2p,
        services: { ...libp2p.services, can: can(canInit), cup: cup({ ...options.cup, ...own.cup }) }
      })
      all.add(node)
      node.addEventListener('start', () => all.add(node))
      node.addEventListener('stop', () => all.delete(node))
      await node.services.can.ready().catch(async (error: unknown) => {
        await crash(node)
        throw error
      })
      return node
    },
    crash,
    async settled({ signal } = {}) {
      const deadline = performance.now() + SETTLE_TIMEOUT
      while (!isSettled(testnet.nodes)) {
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
