/** The options that several commands share. Nothing here loads libp2p, so that --help is quick. */
import { type Command, InvalidArgumentError, Option } from 'commander'
import { MAX_DIMENSIONS } from '../core/limits.ts'
import type { Endpoint } from '../http/server.ts'
import type { KeyFileOptions } from './key-file/index.ts'
import { UsageError } from './terminal/failure.ts'

export interface OverlayFlags {
  bootstrap?: string[]
  network?: string
  dimensions?: number
  /** In ms. */
  timeout?: number
  identity?: string
  swarmKey?: string
  json?: boolean
}

export interface NodeFlags extends OverlayFlags {
  listen?: string[]
  announce?: string[]
  relay?: string[]
  relayServer?: boolean
  relayMaxPeers?: number
  relayMaxBytes?: number
  /** In ms. */
  relayMaxTime?: number
  maxClients?: number
  limit?: Record<string, number>
  mode?: 'member' | 'client' | 'auto'
  dataDir?: string
  metrics?: Endpoint
  http?: Endpoint
  httpAllowHost?: string[]
  httpAllowOrigin?: string[]
  httpWrite?: boolean
  httpTokenFile?: string
  rendezvous?: boolean
  /** In ms. */
  rendezvousMinTtl?: number
}

export interface ClientFlags extends OverlayFlags {
  cid?: boolean
}

export interface ProvideFlags extends ClientFlags, KeyFileOptions {
  value?: string
  announce?: string[]
  instance?: string
  catalog?: boolean
  /** The grant, or a file that holds it. */
  grant?: string
  from?: string
  /** In ms, as are the other times. */
  ttl?: number
  ephemeral?: boolean
  /** A program and its arguments. */
  exec?: string[]
  drain?: number
  killAfter?: number
  /** Of the scheme tcp, http or https. */
  check?: URL
  checkInterval?: number
  checkTimeout?: number
  checkPasses?: number
  checkFailures?: number
}

/** One failure may be a lost packet or a pause. The timeout is the interval, if that is longer. */
export const CHECK_DEFAULTS = { interval: 1000, timeout: 2000, passes: 1, failures: 2 }
export const KILL_AFTER = 5000
/** The last two are for each relayed connection: enough to set up a direct one, as in libp2p's own relays. */
export const RELAY_DEFAULTS = { peers: 256, bytes: 128 * 1024, time: 120_000 }

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`)
  }
}

/** Reads seconds, and gives ms. The bounds are in ms. */
export function seconds(least: number, most: number): (text: string) => number {
  return (text) => {
    const ms = Math.round(Number(text) * 1000)
    if (/^\d*\.?\d+$/.test(text) && ms >= least && ms <= most) return ms
    throw new InvalidArgumentError(`Give a number of seconds from ${least / 1000} to ${most / 1000}.`)
  }
}

export function parsePath(path: string): string {
  if (path !== '') return path
  throw new InvalidArgumentError('Give a path.')
}

/** The variable stands in for the option. An empty one is as good as none, as in `CUP_BOOTSTRAP= cup node`. */
export function orVariable(option: Option, name: string): Option {
  return process.env[name]?.trim() === '' ? option : option.env(name)
}

/** May be repeated, and takes a list too, such as all that `cup node` has printed. */
export function addressOption(name: string, description: string): Option {
  return new Option(`--${name} <address>`, description).argParser((text: string, earlier: string[] = []) => {
    const addresses = text.split(/[\s,]+/).filter((address) => address !== '')
    if (addresses.length === 0) throw new InvalidArgumentError('Give an address such as 127.0.0.1:4001.')
    return [...earlier, ...addresses]
  })
}

/** Refuses the options that mean nothing without the one named `needed`. Names are as in the flags' interfaces. */
export function checkNeeds<Flags>(
  flags: Flags,
  needed: keyof Flags & string,
  names: Array<keyof Flags & string>
): void {
  const spelt = (name: string): string => `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`
  const stray = flags[needed] === undefined ? names.find((name) => flags[name] !== undefined) : undefined
  if (stray !== undefined) throw new UsageError(`${spelt(stray)} needs ${spelt(needed)}`)
}

export function withOverlayFlags(command: Command, timeoutHelp: string): Command {
  return command
    .addOption(
      orVariable(new Option('--network <name>', 'keeps unrelated overlays apart; cup by default'), 'CUP_NETWORK')
    )
    .option('--dimensions <count>', "the overlay's dimensions (default: 2)", wholeNumber(1, MAX_DIMENSIONS))
    .option('--identity <file>', 'keep the peer id in this file, which is made if it is missing', parsePath)
    .option('--swarm-key <file>', 'the secret of a private overlay', parsePath)
    .option('--timeout <seconds>', timeoutHelp, seconds(100, 3_600_000))
    .option('--json', 'print results as JSON, one object a line')
}

export function withBootstrapFlags(command: Command): Command {
  const bootstrap = addressOption('bootstrap', "a member's address; required, may be repeated")
  command.addOption(orVariable(bootstrap, 'CUP_BOOTSTRAP'))
  return withOverlayFlags(command, 'keep trying this long to reach a member, and then for each answer')
}

export function withClientFlags(command: Command): Command {
  return withBootstrapFlags(command).option('--cid', 'keys are CIDs, not text')
}
