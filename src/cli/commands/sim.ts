import { availableParallelism } from 'node:os'
import { Command, InvalidArgumentError, Option } from 'commander'
import { MAX_TTL, MIN_TTL } from '../../core/limits.ts'
import { BURST_EVERY, MAX_DURATION, type SimOptions, type SimPolicy, type SimSlowdown } from '../../sim/api.ts'
import { POLICY_FORMS, parsePolicy, parseRefreshes, policyName } from '../../sim/policy-names.ts'
import { seconds } from '../flags.ts'
import { UsageError } from '../terminal/failure.ts'
import { count, json, print } from '../terminal/output.ts'
import { printChurn, printCosts, printWideArea, withProgress } from './sim-output.ts'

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

interface ChurnFlags extends Pick<Flags, 'nodes' | 'regions' | 'duration' | 'crashes' | 'seed' | 'json'> {
  readonly sessions?: number[]
}

const BASELINES = ['standard', 'none'] as const

/** Ranges are the simulator's to check. */
function number(text: string): number {
  if (!/^-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text)) throw new InvalidArgumentError('Give a number.')
  return Number(text)
}

function minutes(text: string): number[] {
  const list = text.split(',').map(number)
  if (list.every((each) => each >= 0.2 && each <= 43_200)) return list
  throw new InvalidArgumentError('Give minutes from 0.2 to 43200.')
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

async function runOne(flags: Flags): Promise<void> {
  const options = optionsOf(flags)
  const [{ simulate }, { measureWideArea }, { hasKeepAlives, settingsOf }] = await Promise.all([
    import('../../sim/simulate.ts'),
    import('../../sim/wide-area.ts'),
    import('../../sim/settings.ts')
  ])
  const settings = settingsOf(options)
  const { regions, preset, nodes, seed } = settings
  const policies = [settings.policy, ...(flags.baselines === true ? BASELINES : [])]
  const { wideArea, results } = await withProgress((onProgress) => ({
    wideArea: regions === true && preset === 'default' && nodes > 1 ? measureWideArea({ nodes, seed }) : undefined,
    results: policies.map((policy, index) =>
      simulate({ ...options, policy, onProgress: (share) => onProgress((index + share) / policies.length) })
    )
  }))
  if (flags.json === true) {
    const [result, standard, none] = results
    print(json({ ...result, wideArea, baselines: standard && { standard, none }, options: settings }))
    return
  }
  if (wideArea !== undefined) {
    printWideArea(nodes, wideArea)
    print('')
  }
  printCosts(policies.map(policyName), results)
  if (!hasKeepAlives(settings)) print("The overlay's keep-alives were off. With --keep-alives they are counted too.")
}

async function runWideArea({ nodes = 1024, seed, json: asJson }: Flags): Promise<void> {
  const { measureWideArea } = await import('../../sim/wide-area.ts')
  const result = await withProgress(() => measureWideArea({ nodes, seed }))
  if (asJson === true) print(json(result))
  else printWideArea(nodes, result)
}

async function runChurn(flags: ChurnFlags): Promise<void> {
  const { sessions = [60, 10, 2], nodes = 1000, duration = 300_000, crashes, seed, regions } = flags
  const { measureChurn } = await import('../../sim/churn.ts')
  const results = await withProgress((onProgress) =>
    sessions.map((session, index) =>
      measureChurn({
        nodes,
        session: session * 60_000,
        duration,
        crashes,
        seed,
        regions,
        onProgress: (share) => onProgress((index + share) / sessions.length)
      })
    )
  )
  if (flags.json === true) print(json(results.map((result, index) => ({ sessionMinutes: sessions[index], ...result }))))
  else printChurn(sessions, results)
}

async function runPaper({ out, seeds, jobs = Math.min(availableParallelism(), 8), quick }: PaperFlags): Promise<void> {
  const { runExperiments } = await import('../../sim/experiments/run.ts')
  const { runs, files } = await withProgress((onProgress) => runExperiments({ out, seeds, jobs, quick, onProgress }))
  print(`${count(runs, 'run')} gave ${count(files.length, 'file')}:`)
  for (const file of files) print(file)
}

/** `sim` takes in each flag that it knows, wherever that stands. A subcommand gets those that it declares too. */
function withOwnFlags<Own>(run: (flags: Own) => Promise<void>): (flags: unknown, command: Command) => Promise<void> {
  return (_, command) => {
    const { parent, options } = command
    const stray = parent?.options
      .filter((option) => parent.getOptionValueSource(option.attributeName()) === 'cli')
      .find(({ long }) => !options.some((own) => own.long === long))
    if (stray !== undefined) throw new UsageError(`${stray.long} is for a single run, not for "sim ${command.name()}"`)
    return run(command.optsWithGlobals() as Own)
  }
}

function paperCommand(): Command {
  return new Command('paper')
    .description("run the CUP paper's five experiments, and write CSV files, SVG plots and a page of tables")
    .requiredOption('--out <dir>', 'where to write them')
    .option('--seeds <count>', 'runs for each point (default: 3, or 1 with --quick)', number)
    .option('--jobs <count>', 'threads (default: one a core, at most 8)', number)
    .option('--quick', 'small networks and short runs: a trial that takes seconds')
    .action(withOwnFlags(runPaper))
}

function wideAreaCommand(): Command {
  return new Command('wide-area')
    .description('spread the members over ten regions, and compare lookups and changes with the direct trip')
    .option('--nodes <count>', 'members of the overlay (default: 1024)', number)
    .option('--seed <number>', 'the same seed gives the same result (default: 1)', number)
    .option('--json', 'print one JSON object')
    .action(withOwnFlags(runWideArea))
}

function churnCommand(): Command {
  return new Command('churn')
    .description('count right, failed and slow lookups while members come and go')
    .option('--sessions <minutes>', 'median times for which a member stays, a run for each (default: 60,10,2)', minutes)
    .option('--nodes <count>', 'members of the overlay (default: 1000)', number)
    .option('--regions', 'spread them over ten regions, which takes several times as long to simulate')
    .option('--duration <seconds>', 'for how long lookups are made (default: 300)', seconds(1, MAX_DURATION))
    .option('--crashes <share>', 'the share of departures that are crashes (default: 0.5)', number)
    .option('--seed <number>', 'the same seed gives the same result (default: 1)', number)
    .option('--json', 'print a JSON list')
    .action(withOwnFlags(runChurn))
}

export function simCommand(): Command {
  const choice = (flags: string, description: string, choices: string[]): Option =>
    new Option(flags, description).choices(choices)
  return new Command('sim')
    .description("simulate a network in virtual time, on the product's own code")
    .option('--regions', 'spread the nodes over ten regions of the world, with their real delays')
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
    .option('--keep-alives', "count the overlay's keep-alives, which are off without --regions or --churn")
    .option('--baselines', 'also run the policies standard and none on the same workload')
    .option('--json', 'print one JSON object')
    .addCommand(wideAreaCommand())
    .addCommand(churnCommand())
    .addCommand(paperCommand())
    .action(runOne)
}
