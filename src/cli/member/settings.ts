/** What a member remembers of its command line, so that `cup node --data-dir DIR` alone brings it back. */
import { CAN_DEFAULTS } from '../../can/config.ts'
import { canSettings } from '../../libp2p/options.ts'
import { parseAddress } from '../addresses.ts'
import { messageOf } from '../failure.ts'
import type { NodeFlags } from '../node.ts'
import { readIfPresent, writeWhole } from './files.ts'

export interface Settings {
  /** As given: port 0 means any. */
  readonly listen: string[]
  /** The port that each of those had last time. */
  readonly ports: number[]
  readonly announce: string[]
  readonly network: string
  readonly dimensions: number
}

const DEFAULTS: Settings = {
  listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws'],
  ports: [],
  announce: [],
  network: CAN_DEFAULTS.network,
  dimensions: CAN_DEFAULTS.dimensions
}

/** The flags over what was remembered. Announced addresses stand for listening ones, so `--listen` forgets them. */
export function chooseSettings(flags: NodeFlags, last: Settings = DEFAULTS): Settings {
  const listen = flags.listen ?? last.listen
  return {
    listen,
    ports: listen.join() === last.listen.join() ? last.ports : [],
    announce: flags.announce ?? (flags.listen === undefined ? last.announce : []),
    network: flags.network ?? last.network,
    dimensions: flags.dimensions ?? last.dimensions
  }
}

export function checkSettings({ listen, ports, announce, network, dimensions }: Settings): void {
  for (const text of listen) parseAddress('listen', text)
  for (const text of announce) parseAddress('announce', text)
  canSettings({ network, dimensions })
  if (listen.length === 0 || !ports.every((port) => Number.isInteger(port) && port > 0 && port <= 65_535)) {
    throw new Error('it has no address, or a port out of range')
  }
}

export async function loadSettings(path: string): Promise<Settings | undefined> {
  const bytes = await readIfPresent(path)
  if (bytes === undefined) return undefined
  try {
    const settings: Settings = { ...DEFAULTS, ...JSON.parse(new TextDecoder().decode(bytes)) }
    checkSettings(settings)
    return settings
  } catch (cause) {
    throw new Error(`${path} is damaged (${messageOf(cause)}). Delete it, and give the options again`, { cause })
  }
}

export function saveSettings(path: string, settings: Settings): Promise<void> {
  return writeWhole(path, `${JSON.stringify(settings, undefined, 2)}\n`)
}
