import { availableParallelism } from 'node:os'
import { Command, InvalidArgumentError, Option } from 'commander'
import { MAX_TTL, MIN_TTL } from '../core/limits.ts'
import {
  BURST_EVERY,
  MAX_DURATION,
  type SimOptions,
  type SimPolicy,
  type SimResult,
  type SimSlowdown
} from '../sim/api.ts'
import type { Measure } from '../sim/experiments/outcome.ts'
import { POLICY_FORMS, parsePolicy, parseRefreshes, policyName } from '../sim/policy-names.ts'
import { UsageError } from './failure.ts'
import { seconds } from './flags.ts'
import { count, json, print } from './output.ts'

/** The flags that are not options of `simulate` as they stand. */
interface Flags extends Omit<SimOptions, 'burst' | 'slowdown' | 'onProgress'> {
  readonly burst?: number
  readonly burstLength?: number
  readonly burstEvery?: number
  readonly slowdown?: number
  readonly slowdownPattern?: SimSlowdown['pattern']
  readonly baselines?: boolean
  readonly json?: boolean
}

interface PaperFlags {
  readonly out: string
  readonly seeds?: number
  readonly jobs?: number
  readonly quick?: boolean
}

const BASELINES = ['standard', 'none'] as const

const ROWS: ReadonlyArray<readonly [string, Measure]> = [
  ['miss cost (hops)', 'missCost'],
  ['overhead (hops)', 'overhead'],
  ['total cost (hops)', 'totalCost'],
  ['messages sent', 'messages'],
  ['bytes sent', 'bytes'],
  ['overlay messages', 'overlayMessages'],
  ['lookups', 'lookups'],
  ['  answered at once', 'hits'],
  ['  failed', 'failed'],
  ['  missing a provider', 'incomplete'],
  ['  naming a departed one', 'stale'],
  ['wait per lookup (hops)', 'lookupLatency'],
  ['wait per miss (hops)', 'missLatency'],
  ['mean path (hops)', 'meanPathHops'],
  ['justified share of updates', 'justifiedShare']
]

/** Ranges are the simulator's to check. */
function number(text: string): number {
  if (!/^-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text)) throw new InvalidArgumentError('Give a number.')
  return Number(text)
}

function policy(text: string): SimPolicy {
  const parsed = parsePolicy(text)
  if (parsed === undefined) throw new InvalidArgumentError(`Give one of ${POLICY_FORMS}.`)
  return parsed
}

function refreshes(text: string): SimOptions['refreshes'] {
  const parsed = parseRefreshes(text)
  if (parsed === undefined) throw new InvalidArgumentError('Give one of aggregate, each, subset:K.')
  return parsed
}

function optionsOf(flags: Flags): SimOptions {
  const { burst, burstLength, burstEvery, slowdown, slowdownPattern, baselines: _, json: __, ...options } = flags
  if (burst === undefined && (burstLength ?? burstEvery) !== undefined) {
    throw new UsageError('--burst-length and --burst-every need --burst')
  }
  if ((burstLength ?? 0) > (burstEvery ?? BURST_EVERY))
    throw new UsageError('--burst-length must be at most --burst-every')
  if (slowdown === undefined && slowdownPattern !== undefined)
    throw new UsageError('--slowdown-pattern needs --slowdown')
  return {
    ...options,
    burst: burst === undefined ? undefined : { rate: burst, length: burstLength, every: burstEvery },
    slowdown: slowdown === undefined ? undefined : { share: slowdown, pattern: slowdownPattern }
  }
}

/** Shows a bar on stderr while the work lasts, if that is a terminal. */
async function withProgress<T>(work: (onProgress: (share: number) => void) => T | Promise<T>): Promise<T> {
  const { default: progress } = await import('cli-progress')
  const format = '{bar} {percentage}% after {duration_formatted}{note}'
  const bar = new progress.SingleBar({ format, stream: process.stderr, clearOnComplete: true, linewrap: true })
  bar.start(1000, 0, { note: ', building the overlay' })
  try {
    return await work((share) => bar.update(Math.floor(share * 1000), { note: '' }))
  } finally {
    bar.stop()
  }
}

function printTable(policies: readonly SimPolicy[], results: readonly SimResult[]): void {
  const line = (label: string, cells: string[]): void =>
    print(label.padEnd(26) + cells.map((cell) => cell.padStart(18)).join(''))
  line('policy', policies.map(policyName))
  for (const [label, field] of ROWS) {
    line(
      label,
      results.map((result) => result[field].toLocaleString('en'))
    )
  }
}

async function runOne(flags: Flags): Promise<void> {
  const options = optionsOf(flags)
  const [{ simulate }, { settingsOf }] = await Promise.all([import('../sim/simulate.ts'), import('../sim/settings.ts')])
  const settings = settingsOf(options)
  const policies = [settings.policy, ...(flags.baselines === true ? BASELINES : [])]
  const results = await withProgress((onProgress) =>
    policies.map((policy, index) =>
      simulate({ ...options, policy, onProgress: (share) => onProgress((index + share) / policies.length) })
    )
  )
  const [result, standard, none] = results
  if (flags.json === true) print(json({ ...result, baselines: standard && { standard, none }, options: settings }))
  else printTable(policies, results)
}

async function runPaper({ out, seeds, jobs = Math.min(availableParallelism(), 8), quick }: PaperFlags): Promise<void> {
  const { runExperiments } = await import('../sim/experiments/run.ts')
  const { runs, files } = await withProgress((onProgress) => runExperiments({ out, seeds, jobs, quick, onProgress }))
  print(`${count(runs, 'run')} gave ${count(files.length, 'file')}:`)
  for (const file of files) print(file)
}

function paperCommand(): Command {
  return new Command('paper')
    .description("run the CUP paper's five experiments, and write CSV files, SVG plots and a page of tables")
    .requiredOption('--out <dir>', 'where to write them')
    .option('--seeds <count>', 'runs for each point (default: 3, or 1 with --quick)', number)
    .option('--jobs <count>', 'threads (default: one a core, at most 8)', number)
    .option('--quick', 'small networks and short runs: a trial that takes seconds')
    .action((flags: PaperFlags, command: Command) => {
      const { parent } = command
      const stray = parent?.options.find((option) => parent.getOptionValueSource(option.attributeName()) === 'cli')
      if (stray !== undefined) throw new UsageError(`${stray.long} is for a single run, not for "sim paper"`)
      return runPaper(flags)
    })
}

export function simCommand(): Command {
  const choice = (flags: string, description: string, choices: string[]): Option =>
    new Option(flags, description).choices(choices)
  return new Command('sim')
    .description("simulate a network in virtual time, on the product's own code")
    .addOption(choice('--preset <name>', "the product's defaults, or the paper's set-up", ['default', 'paper']))
    .option('--nodes <count>', 'members of the overlay (default: 1024)', number)
    .option('--rate <lookups>', 'lookups a second in the whole network (default: 1)', number)
    .option('--policy <name>', `${POLICY_FORMS} (default: second-chance)`, policy)
    .option('--replicas <count>', 'providers of each key (default: 1)', number)
    .option('--seed <number>', 'the same seed gives the same result (default: 1)', number)
    .option('--duration <seconds>', 'for how long lookups are made (default: 3000)', seconds(1, MAX_DURATION))
    .option('--ttl <seconds>', 'the lifetime of an entry (default: 300)', seconds(MIN_TTL, MAX_TTL))
    .option('--keys <count>', 'keys that are provided and looked up (default: 1)', number)
    .option('--zipf <exponent>', 'the skew of their popularity; 0 for none (default: 1)', number)
    .option('--burst <lookups>', 'extra lookups a second for one random key during a burst', number)
    .option('--burst-length <seconds>', 'how long a burst lasts (default: 10)', seconds(1, MAX_DURATION))
    .option('--burst-every <seconds>', 'how often one comes (default: 300)', seconds(1, MAX_DURATION))
    .option('--churn <nodes>', 'nodes replaced in a minute (default: 0)', number)
    .option('--crashes <share>', 'the share of departures that are crashes (default: 0.5)', number)
    .option('--no-handover', 'zones change hands without their entries')
    .option('--slowdown <share>', 'a fifth of the nodes push only this share of their updates', number)
    .addOption(choice('--slowdown-pattern <name>', 'when they do', ['up-and-down', 'once-down-always-down']))
    .option('--refreshes <how>', "aggregate, each or subset:K (default: the preset's)", refreshes)
    .option('--naive-cutoff', "decide on the cut-off at every replica's update")
    .option('--baselines', 'also run the policies standard and none on the same workload')
    .option('--json', 'print one JSON object')
    .addCommand(paperCommand())
    .action(runOne)
}
