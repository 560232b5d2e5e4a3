import { MAX_TTL, MIN_TTL } from '../core/limits.ts'
import { checkChoice, checkInteger, checkNumber, checkOptions, invalid } from '../libp2p/api/arguments.ts'
import { checkCutoff, cupConfig } from '../libp2p/api/options.ts'
import { DEFAULT_TTL } from '../provider/provider.ts'
import { BURST_EVERY, MAX_DURATION, type SimBurst, type SimOptions, type SimPolicy, type SimSlowdown } from './api.ts'
import { NAMED_POLICIES } from './policy-names.ts'

/** These are left out unless they are on. */
type Switch = 'regions' | 'keepAlives'

/** Options, checked and with their defaults filled in. */
export interface Settings
  extends Required<Omit<SimOptions, 'burst' | 'slowdown' | Switch | 'onProgress'>>,
    Pick<SimOptions, Switch> {
  readonly burst: Required<SimBurst> | undefined
  readonly slowdown: Required<SimSlowdown> | undefined
}

const SIM_DEFAULTS = {
  preset: 'default',
  nodes: 1024,
  rate: 1,
  policy: 'second-chance',
  replicas: 1,
  seed: 1,
  duration: 3_000_000,
  ttl: DEFAULT_TTL,
  keys: 1,
  zipf: 1,
  churn: 0,
  crashes: 0.5,
  handover: true,
  naiveCutoff: false
} as const satisfies SimOptions

export const MAX_NODES = 32_768
const MAX_SEED = 2 ** 28 - 1
const MAX_RATE = 1_000_000
const MAX_REPLICAS = 1000
const MAX_ENTRIES = 100_000

function checkPolicy(policy: SimPolicy): SimPolicy {
  if (typeof policy === 'object' || typeof policy === 'function') return checkCutoff(policy, 'policy')
  return checkChoice('policy', policy, NAMED_POLICIES, ', a { policy } or a function')
}

function checkBurst(burst: SimBurst): Required<SimBurst> {
  checkOptions('burst', burst, ['rate', 'length', 'every'])
  const every = checkNumber('burst.every', burst.every ?? BURST_EVERY, 1, MAX_DURATION)
  return {
    rate: checkNumber('burst.rate', burst.rate, 0, MAX_RATE),
    length: checkNumber('burst.length', burst.length ?? Math.min(10_000, every), 1, every),
    every
  }
}

function checkSlowdown(slowdown: SimSlowdown): Required<SimSlowdown> {
  checkOptions('slowdown', slowdown, ['share', 'pattern'])
  const patterns = ['up-and-down', 'once-down-always-down'] as const
  return {
    share: checkNumber('slowdown.share', slowdown.share, 0, 1),
    pattern: checkChoice('slowdown.pattern', slowdown.pattern ?? 'up-and-down', patterns)
  }
}

export function settingsOf(options: SimOptions): Settings {
  checkOptions('simulate()', options, [
    ...Object.keys(SIM_DEFAULTS),
    'burst',
    'slowdown',
    'refreshes',
    'regions',
    'keepAlives',
    'onProgress'
  ])
  const { burst, slowdown, refreshes, onProgress } = options
  const or = (name: keyof typeof SIM_DEFAULTS): unknown => options[name] ?? SIM_DEFAULTS[name]
  const ifOn = (name: Switch): Pick<SimOptions, Switch> =>
    checkChoice(name, options[name] ?? false, [true, false]) ? { [name]: true } : {}
  const preset = checkChoice('preset', or('preset'), ['default', 'paper'] as const)
  const nodes = checkInteger('nodes', or('nodes'), 1, MAX_NODES)
  const keys = checkInteger('keys', or('keys'), 1, MAX_ENTRIES)
  const replicas = checkInteger('replicas', or('replicas'), 1, MAX_REPLICAS)
  if (keys * replicas > MAX_ENTRIES) throw invalid('keys × replicas', `at most ${MAX_ENTRIES}`, keys * replicas)
  if (preset === 'default' && replicas > nodes) {
    throw invalid('replicas', `at most the number of nodes (${nodes}), since each is one of them`, replicas)
  }
  if (onProgress !== undefined && typeof onProgress !== 'function')
    throw invalid('onProgress', 'a function', onProgress)
  return {
    preset,
    nodes,
    rate: checkNumber('rate', or('rate'), 0, MAX_RATE),
    policy: checkPolicy(options.policy ?? SIM_DEFAULTS.policy),
    replicas,
    seed: checkInteger('seed', or('seed'), 0, MAX_SEED),
    duration: checkNumber('duration', or('duration'), 1, MAX_DURATION),
    ttl: checkInteger('ttl', or('ttl'), MIN_TTL, MAX_TTL),
    keys,
    zipf: checkNumber('zipf', or('zipf'), 0, 10),
    burst: burst === undefined ? undefined : checkBurst(burst),
    churn: checkNumber('churn', or('churn'), 0, 6000),
    crashes: checkNumber('crashes', or('crashes'), 0, 1),
    slowdown: slowdown === undefined ? undefined : checkSlowdown(slowdown),
    refreshes: cupConfig({ refreshes: refreshes ?? (preset === 'paper' ? 'each' : undefined) }).refreshes,
    handover: checkChoice('handover', or('handover'), [true, false]),
    naiveCutoff: checkChoice('naiveCutoff', or('naiveCutoff'), [true, false]),
    ...ifOn('regions'),
    ...ifOn('keepAlives')
  }
}

/** Keep-alives outnumber all other messages, so a run has them only if it needs them or asks for them. */
export function hasKeepAlives({ churn, regions = false, keepAlives = false }: Settings): boolean {
  return churn > 0 || regions || keepAlives
}
