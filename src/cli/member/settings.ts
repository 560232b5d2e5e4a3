/** What a member remembers of its command line, so that `cup node --data-dir DIR` alone brings it back. */
import { resolve } from 'node:path'
import { CAN_DEFAULTS } from '../../can/index.ts'
import { checkInteger } from '../../libp2p/api/arguments.ts'
import { canSettings } from '../../libp2p/api/options.ts'
import { expand, parseAddress } from '../addresses.ts'
import { readIfPresent, writeWhole } from '../files.ts'
import type { NodeFlags } from '../flags.ts'
import { messageOf, UsageError } from '../terminal/failure.ts'

export interface Settings {
  /** As given: port 0 means any. */
  readonly listen: string[]
  /** The port that each of those had last time. */
  readonly ports: number[]
  readonly announce: string[]
  readonly relay?: string[]
  readonly mode?: NodeFlags['mode']
  readonly network: string
  readonly dimensions: number
  /** Whole paths. Were the swarm key forgotten, a private member would come back open to all. */
  readonly identity?: string
  readonly swarmKey?: string
}

/** The latest format. A file that names none has the first. */
const FORMAT = 2

/** Version 0.1 would ignore what it doesn't know, such as a swarm key, so a file that has any such must stop it. */
function formatOf({ relay, mode, identity, swarmKey }: Settings): number {
  return (relay ?? mode ?? identity ?? swarmKey) === undefined ? 1 : FORMAT
}

const DEFAULTS: Settings = {
  listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws'],
  ports: [],
  announce: [],
  network: CAN_DEFAULTS.network,
  dimensions: CAN_DEFAULTS.dimensions
}

/** The flags over what was remembered. `--listen` also forgets the announced addresses and the relays. */
export function chooseSettings(flags: NodeFlags, last: Settings = DEFAULTS): Settings {
  const listen = flags.listen?.map((text) => expand('listen', text)) ?? last.listen
  return {
    listen,
    ports: listen.join() === last.listen.join() ? last.ports : [],
    announce:
      flags.announce?.map((text) => expand('announce', text)) ?? (flags.listen === undefined ? last.announce : []),
    relay: flags.relay ?? (flags.listen === undefined ? last.relay : undefined),
    mode: flags.mode ?? last.mode,
    network: flags.network ?? last.network,
    dimensions: flags.dimensions ?? last.dimensions,
    identity: flags.identity === undefined ? last.identity : resolve(flags.identity),
    swarmKey: flags.swarmKey === undefined ? last.swarmKey : resolve(flags.swarmKey)
  }
}

export function checkSettings({
  listen,
  ports,
  announce,
  relay = [],
  mode,
  network,
  dimensions,
  identity = '',
  swarmKey = ''
}: Settings): void {
  if (typeof identity !== 'string' || typeof swarmKey !== 'string') throw new Error('a path in it is no text')
  for (const text of listen) parseAddress('listen', text)
  for (const text of announce) parseAddress('announce', text)
  for (const text of relay) parseAddress('relay', text)
  if (announce.length > 0 && relay.length > 0) {
    throw new UsageError("--announce replaces all other addresses, a relay's too, so give only one of it and --relay")
  }
  canSettings({ network, dimensions, mode, discover: true })
  if (listen.length === 0 || !ports.every((port) => Number.isInteger(port) && port > 0 && port <= 65_535)) {
    throw new Error('it has no address, or a port out of range')
  }
}

function parseFile(bytes: Uint8Array): { format: number; stored: Partial<Settings> } {
  const parsed: unknown = JSON.parse(new TextDecoder().decode(bytes))
  if (typeof parsed !== 'object' || parsed === null || Array.isArray(parsed)) throw new Error('it is no JSON object')
  const { format = 1, ...stored } = parsed as Partial<Settings> & { format?: unknown }
  return { format: checkInteger('format', format, 1), stored }
}

function orDamaged<T>(path: string, read: () => T): T {
  try {
    return read()
  } catch (cause) {
    throw new Error(`${path} is damaged (${messageOf(cause)}). Delete it, and give the options again`, { cause })
  }
}

export async function loadSettings(path: string): Promise<Settings | undefined> {
  const bytes = await readIfPresent(path)
  if (bytes === undefined) return undefined
  const { format, stored } = orDamaged(path, () => parseFile(bytes))
  if (format > FORMAT) {
    throw new Error(`${path} has format ${format}, and this version of cup reads up to ${FORMAT}. Upgrade`)
  }
  const settings: Settings = { ...DEFAULTS, ...stored }
  orDamaged(path, () => checkSettings(settings))
  return settings
}

export function saveSettings(path: string, settings: Settings): Promise<void> {
  return writeWhole(path, `${JSON.stringify({ format: formatOf(settings), ...settings }, undefined, 2)}\n`)
}
