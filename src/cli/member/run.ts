import type { Multiaddr } from '@multiformats/multiaddr'
import type { Libp2pOptions } from 'libp2p'
import { JoinError } from '../../errors.ts'
import type { HttpServer } from '../../http/server.ts'
import { canSettings } from '../../libp2p/api/options.ts'
import { unstoredPeer } from '../../libp2p/shims/peer-store.ts'
import { parseAddress } from '../addresses.ts'
import type { NodeFlags } from '../flags.ts'
import type { Writers } from '../http/writers.ts'
import { type CupPeer, createPeer, loadSecrets } from '../overlay.ts'
import { withAdvice } from '../terminal/advice.ts'
import { UsageError } from '../terminal/failure.ts'
import { interruptible, until } from '../terminal/lifetime.ts'
import { count, json, print, say } from '../terminal/output.ts'
import type { DataDir } from './data-dir.ts'
import { memberOptions } from './libp2p.ts'
import { chooseAddresses, Listeners } from './listening.ts'
import { logBootstrap, logChanges, logMode } from './log.ts'
import type { MetricsServer } from './metrics.ts'
import { withRelayServer } from './relay-server.ts'
import { Relays } from './relays.ts'
import { checkSettings, chooseSettings } from './settings.ts'

/** What a member has open besides its node, each only if a flag asks for it. */
interface Resources {
  dataDir?: DataDir
  metrics?: MetricsServer
  http?: HttpServer
  writers?: Writers
}

const JOIN_ROUND = 30_000

/** Waits for a place in the overlay. Without a timeout it waits for as long as trying again may help. */
async function join({ services: { can } }: CupPeer, { timeout }: NodeFlags, signal: AbortSignal): Promise<void> {
  for (;;) {
    try {
      return await can.ready({ signal })
    } catch (error) {
      if (timeout !== undefined || !(error instanceof JoinError) || error.final) throw withAdvice(error)
    }
  }
}

/**
 * Nothing that libp2p's peer store holds is needed after a disconnection, and each client command is a new peer. Nor
 * may a write to it that fails, as on a full disk, cost us a relay's reservation.
 */
function treatPeerStoreAsCache(member: CupPeer): void {
  const log = member.logger.forComponent('libp2p:cup:node')
  const merge = member.peerStore.merge.bind(member.peerStore)
  member.peerStore.merge = (id, data, options) => merge(id, data, options).catch(() => unstoredPeer(id, data))
  member.addEventListener('peer:disconnect', ({ detail }) => {
    member.peerStore.delete(detail).catch((error: unknown) => log.error('could not forget %p - %e', detail, error))
  })
}

function announce(id: string, addresses: string[], flags: NodeFlags, resources: Resources): void {
  const [metrics, http] = [resources.metrics?.url, resources.http?.origin]
  const multiaddrs = addresses.map((address) => `${address}/p2p/${id}`)
  if (multiaddrs.length === 0) throw new Error('no interface has an address of that family. Choose another --listen')
  if (flags.json) print(json({ event: 'listening', id, multiaddrs, metrics, http }))
  else for (const address of multiaddrs) print(address)
  if (metrics !== undefined) say(`metrics are at ${metrics}`)
  if (http !== undefined) say(`the HTTP API is at ${http}`)
}

async function serve(member: CupPeer, flags: NodeFlags, network: string, signal: AbortSignal): Promise<void> {
  const { can } = member.services
  const zones = can.zones()
  const company = can.mode() === 'client' ? 'as a client' : `with ${count(can.stats().neighbours, 'neighbour')}`
  if (flags.json) print(json({ event: 'joined', network, zones }))
  say(zones.includes('') ? `founded the overlay ${json(network)}` : `joined the overlay ${json(network)}, ${company}`)
  logChanges(can, signal)
  await until(signal)
  say('leaving; press Ctrl-C again to stop at once')
}

async function run(flags: NodeFlags, bootstrap: Multiaddr[], resources: Resources, signal: AbortSignal): Promise<void> {
  const { dataDir, metrics, http } = resources
  const settings = chooseSettings(flags, dataDir?.settings)
  checkSettings(settings)
  const { network, dimensions, mode } = settings
  const listen = await chooseAddresses(settings)
  let options: Libp2pOptions = memberOptions(flags.maxClients)
  if (flags.relayServer === true) options = withRelayServer(options, flags)
  if (flags.rendezvous === true) options = (await import('./rendezvous.ts')).withRendezvous(options, flags)
  let listeners: Listeners | undefined
  let relays: Relays | undefined
  const member = await createPeer(
    { bootstrap, network, dimensions, mode, maxClients: flags.maxClients, joinTimeout: flags.timeout ?? JOIN_ROUND },
    { limits: flags.limit },
    {
      addresses: { listen: listen.map(String), announce: settings.announce },
      privateKey: dataDir?.privateKey,
      ...(await loadSecrets({ swarmKey: settings.swarmKey, identity: dataDir ? undefined : flags.identity })),
      datastore: dataDir?.datastore,
      metrics: metrics?.metrics,
      ...options,
      services: {
        ...options.services,
        listeners: (components) => (listeners = new Listeners(components)),
        relays: (components) => (relays = new Relays(components))
      }
    }
  )
  logBootstrap(member.services.can)
  logMode(member.services.can)
  if (flags.json)
    member.services.can.addEventListener('mode', ({ detail }) => print(json({ event: 'mode', mode: detail })))
  member.services.can.addEventListener('warning', ({ detail }) => say(detail.message))
  http?.serve(new (await import('../http/api.ts')).HttpApi(member, flags, resources.writers).handle)
  await member.start()
  try {
    // Only now, so that the library still sees each failure, and warns.
    treatPeerStoreAsCache(member)
    await relays?.keep((settings.relay ?? []).map((text) => parseAddress('relay', text)))
    announce(member.peerId.toString(), listeners?.announced() ?? [], flags, resources)
    await interruptible(signal, async () => {
      await join(member, flags, signal)
      // Not before, or a mistyped --network would outlast the attempt that it spoilt.
      await dataDir?.remember({ ...settings, ports: listeners?.portsOf(listen) ?? [] })
      await serve(member, flags, network, signal)
    })
  } finally {
    // Leaving takes a while, and callers should turn to another member at once.
    await http?.stop()
    await member.stop()
  }
}

/** Runs a member until the signal aborts, and then leaves gracefully. */
export async function runMember(flags: NodeFlags, signal: AbortSignal): Promise<void> {
  // A mistake on the command line is found before anything is written.
  const bootstrap = (flags.bootstrap ?? []).map((text) => parseAddress('bootstrap', text))
  canSettings({ bootstrap, mode: flags.mode })
  checkSettings(chooseSettings(flags))
  if (flags.http === undefined && (flags.httpAllowHost ?? flags.httpAllowOrigin) !== undefined) {
    throw new UsageError('--http-allow-host and --http-allow-origin need --http')
  }
  const open: Resources = {}
  try {
    const { dataDir, identity, metrics, http } = flags
    if (flags.httpWrite === true) open.writers = await (await import('../http/writers.ts')).loadWriters(flags)
    if (dataDir !== undefined) open.dataDir = await (await import('./data-dir.ts')).openDataDir(dataDir, identity)
    if (metrics !== undefined) open.metrics = await (await import('./metrics.ts')).serveMetrics(metrics)
    if (http !== undefined) open.http = await (await import('../http/api.ts')).listenForApi(http)
    await run(flags, bootstrap, open, signal)
  } finally {
    await Promise.all([open.metrics?.stop(), open.http?.stop(), open.dataDir?.datastore.close()])
  }
}
