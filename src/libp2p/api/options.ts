import type { Logger } from '@libp2p/interface'
import { isMultiaddr, multiaddr } from '@multiformats/multiaddr'
import { CAN_DEFAULTS, type CanConfig } from '../../can/index.ts'
import type { Key } from '../../core/key.ts'
import {
  MAX_ADDRESS_BYTES,
  MAX_DIMENSIONS,
  MAX_FAILURE_TIMEOUT,
  MAX_HEIRS,
  MAX_HOPS,
  MAX_NETWORK_BYTES,
  MAX_TTL,
  MIN_FAILURE_TIMEOUT,
  MIN_TTL
} from '../../core/limits.ts'
import type { Capacity } from '../../cup/terms/capacity.ts'
import { CUP_DEFAULTS, type CupConfig, type Limits } from '../../cup/terms/config.ts'
import type { Cutoff } from '../../cup/terms/cut-off.ts'
import type { Refreshes } from '../../directory/config.ts'
import { DEFAULT_TTL } from '../../provider/provider.ts'
import { printable } from '../../wire/checks.ts'
import { heapLimit } from '../shims/host.ts'
import { peerAt } from './address-kinds.ts'
import { checkChoice, checkInteger, checkNumber, checkOptions, invalid, toKey } from './arguments.ts'
import type { CanInit, CupInit } from './types.ts'

const HOUR = 3_600_000
const MAX_BOOTSTRAP = 64
/** About the heap that an empty node takes. */
const OWN_HEAP = 32 * 2 ** 20

export interface CanSettings extends CanConfig {
  readonly joinTimeout: number
  readonly allowPeer: CanInit['allowPeer']
}

function checkAddress(name: string, address: unknown): string {
  try {
    const parsed = typeof address === 'string' ? multiaddr(address.trim()) : address
    const parts = isMultiaddr(parsed) ? parsed.getComponents().length - (peerAt(parsed) === undefined ? 0 : 1) : 0
    if (parts > 0 && isMultiaddr(parsed) && parsed.bytes.length <= MAX_ADDRESS_BYTES) return parsed.toString()
  } catch {
    // Reported below, with an example.
  }
  throw invalid(
    name,
    'a multiaddr such as /ip4/127.0.0.1/tcp/4001/p2p/12D3Koo…',
    isMultiaddr(address) ? `${address}` : address
  )
}

function checkNetwork(network: unknown): string {
  const plain = typeof network === 'string' && network.isWellFormed() && printable(network) === network
  if (plain && network !== '' && new TextEncoder().encode(network).length <= MAX_NETWORK_BYTES) return network
  throw invalid('network', `a name of 1 to ${MAX_NETWORK_BYTES} bytes without control characters`, network)
}

export function canSettings(init: CanInit): CanSettings {
  const names =
    'bootstrap discover network dimensions mode longLinks copies allowPeer maxClients failureTimeout joinTimeout'
  checkOptions('can()', init, names.split(' '))
  const { bootstrap = [], mode = 'member', allowPeer } = init
  const or = <Name extends keyof CanInit & keyof CanConfig>(name: Name): unknown => init[name] ?? CAN_DEFAULTS[name]
  if (!Array.isArray(bootstrap) || bootstrap.length > MAX_BOOTSTRAP) {
    throw invalid('bootstrap', `an array of at most ${MAX_BOOTSTRAP} multiaddrs`, bootstrap)
  }
  const discover = checkChoice('discover', or('discover'), [true, false])
  if (mode === 'client' && bootstrap.length === 0 && !discover)
    throw invalid('bootstrap', 'one address or more for a client', init.bootstrap)
  if (allowPeer !== undefined && typeof allowPeer !== 'function') throw invalid('allowPeer', 'a function', allowPeer)
  return {
    ...CAN_DEFAULTS,
    bootstrap: [...new Set(bootstrap.map((address, index) => checkAddress(`bootstrap[${index}]`, address)))],
    discover,
    network: checkNetwork(or('network')),
    dimensions: checkInteger('dimensions', or('dimensions'), 1, MAX_DIMENSIONS),
    client: checkChoice('mode', mode, ['member', 'client', 'auto']) !== 'member',
    auto: mode === 'auto',
    longLinks: checkChoice('longLinks', or('longLinks'), [true, false]),
    copies: checkInteger('copies', or('copies'), 1, MAX_HEIRS + 1),
    maxClients: checkInteger('maxClients', or('maxClients'), 0),
    failureTimeout: checkInteger('failureTimeout', or('failureTimeout'), MIN_FAILURE_TIMEOUT, MAX_FAILURE_TIMEOUT),
    joinTimeout: checkInteger('joinTimeout', init.joinTimeout ?? 30_000, 1, HOUR),
    allowPeer
  }
}

export function checkCutoff(cutoff: Cutoff, name = 'cutoff'): Cutoff {
  if (typeof cutoff === 'function') return cutoff
  if (typeof cutoff !== 'object' || cutoff === null) {
    return checkChoice(name, cutoff, ['second-chance', 'all-out', 'none'] as const, ', a { policy } or a function')
  }
  checkChoice(`${name}.policy`, cutoff.policy, ['last-n', 'linear', 'logarithmic', 'push-level'])
  const parameter = { 'last-n': 'n', linear: 'alpha', logarithmic: 'alpha', 'push-level': 'level' }[cutoff.policy]
  checkOptions(name, cutoff, ['policy', parameter])
  if (cutoff.policy === 'last-n') checkInteger(`${name}.n`, cutoff.n, 2)
  else if (cutoff.policy === 'push-level') checkInteger(`${name}.level`, cutoff.level, 0, MAX_HOPS)
  else checkNumber(`${name}.alpha`, cutoff.alpha, 0, 1e9)
  return { ...cutoff }
}

export function checkCapacity(capacity: Capacity): Capacity {
  if (typeof capacity !== 'object' || capacity === null) return checkNumber('capacity', capacity, 0, Infinity)
  checkOptions('capacity', capacity, ['share'])
  return { share: checkNumber('capacity.share', capacity.share, 0, 1) }
}

function checkRefreshes(refreshes: Refreshes): Refreshes {
  if (typeof refreshes !== 'object') {
    return checkChoice('refreshes', refreshes, ['aggregate', 'each'] as const, ' or a { subset }')
  }
  checkOptions('refreshes', refreshes, ['subset'])
  return { subset: checkInteger('refreshes.subset', refreshes.subset, 1) }
}

function checkLimits(given: Partial<Limits>): Limits {
  const limits = { ...CUP_DEFAULTS.limits }
  const room = Math.max(heapLimit() - OWN_HEAP, OWN_HEAP / 4)
  // Copies may fill the directory twice over, and an entry takes less of the heap than it counts for.
  limits.directoryBytes = Math.min(limits.directoryBytes, Math.floor(room / 2))
  limits.cacheBytes = Math.min(limits.cacheBytes, Math.floor(room / 4))
  const names = Object.keys(limits) as Array<keyof Limits>
  checkOptions('limits', given, names)
  for (const name of names) limits[name] = checkInteger(`limits.${name}`, given[name] ?? limits[name], 1)
  return limits
}

export interface CupSettings extends CupConfig {
  readonly ttl: number
  readonly persist: boolean
  readonly discover: readonly Key[]
}

export function cupConfig(init: CupInit): CupSettings {
  checkOptions('cup()', init, [
    'cutoff',
    'capacity',
    'order',
    'refreshes',
    'handover',
    'ttl',
    'ephemeral',
    'persist',
    'discover',
    'timeout',
    'limits'
  ])
  const { discover = [] } = init
  if (!Array.isArray(discover)) throw invalid('discover', 'an array of keys', discover)
  const order = init.order ?? CUP_DEFAULTS.order
  const orders = ['latency', 'flash-crowd', 'nearest-expiry'] as const
  const timeout = checkInteger('timeout', init.timeout ?? CUP_DEFAULTS.timeout, 100, HOUR)
  return {
    ...CUP_DEFAULTS,
    cutoff: checkCutoff(init.cutoff ?? CUP_DEFAULTS.cutoff),
    capacity: checkCapacity(init.capacity ?? CUP_DEFAULTS.capacity),
    order: typeof order === 'function' ? order : checkChoice('order', order, orders, ' or a function'),
    refreshes: checkRefreshes(init.refreshes ?? CUP_DEFAULTS.refreshes),
    handover: checkChoice('handover', init.handover ?? CUP_DEFAULTS.handover, [true, false]),
    ephemeral: checkChoice('ephemeral', init.ephemeral ?? CUP_DEFAULTS.ephemeral, [true, false]),
    ttl: checkInteger('ttl', init.ttl ?? DEFAULT_TTL, MIN_TTL, MAX_TTL),
    persist: checkChoice('persist', init.persist ?? true, [true, false]),
    discover: [...new Set(discover.map(toKey))],
    timeout,
    patience: Math.min(CUP_DEFAULTS.patience, timeout / 2),
    limits: checkLimits(init.limits ?? {})
  }
}

/** A caller's function that throws must not break the step that the core is in. */
export function withGuards(config: CupConfig, log: Logger): CupConfig {
  const guarded =
    <Input, Output>(name: string, call: (input: Input) => Output, fallback: Output) =>
    (input: Input): Output => {
      try {
        return call(input)
      } catch (error) {
        log.error('the %s function threw - %e', name, error)
        return fallback
      }
    }
  const { cutoff, order } = config
  return {
    ...config,
    cutoff: typeof cutoff === 'function' ? guarded('cutoff', cutoff, true) : cutoff,
    order: typeof order === 'function' ? guarded('order', order, 0) : order
  }
}
