import { existsSync } from 'node:fs'
import { type Command, InvalidArgumentError } from 'commander'
import { MAX_INSTANCE_BYTES, MAX_TTL, MAX_VALUE_BYTES, MIN_TTL } from '../../core/limits.ts'
import type { Key } from '../../libp2p/api/types.ts'
import { DEFAULT_TTL } from '../../provider/provider.ts'
import {
  addressOption,
  CHECK_DEFAULTS,
  checkNeeds,
  KILL_AFTER,
  type ProvideFlags,
  seconds,
  wholeNumber,
  withClientFlags
} from '../flags.ts'
import { UsageError } from '../terminal/failure.ts'
import { interruption, outliveReader } from '../terminal/lifetime.ts'
import { json, say } from '../terminal/output.ts'
import { ExecCommand } from './exec-command.ts'

const HOUR = 3_600_000

function parseValue(text: string): string {
  if (Buffer.byteLength(text) <= MAX_VALUE_BYTES) return text
  throw new UsageError(`--value has ${Buffer.byteLength(text)} bytes, and a value may have ${MAX_VALUE_BYTES}`)
}

function parseInstance(text: string): string {
  if (text !== '' && Buffer.byteLength(text.normalize('NFC')) <= MAX_INSTANCE_BYTES) return text
  throw new InvalidArgumentError(`Give a name of 1 to ${MAX_INSTANCE_BYTES} bytes.`)
}

function parseColumn(text: string): string {
  if (text.trim() !== '') return text
  throw new InvalidArgumentError("Give the column's heading, or its number from 1.")
}

function parseEncoding(text: string): string {
  try {
    return new TextDecoder(text).encoding
  } catch {
    throw new InvalidArgumentError('Give an encoding such as windows-1252, macintosh, shift_jis or utf-16le.')
  }
}

function parseCheck(text: string): URL {
  const whole = text.includes('://') ? text : `tcp://${text}`
  const url = URL.canParse(whole) ? new URL(whole) : undefined
  if (url?.protocol === 'tcp:' && Number(url.port) > 0 && /^\/?$/.test(url.pathname)) return url
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url
  throw new InvalidArgumentError('Give HOST:PORT, or a URL such as http://127.0.0.1:8080/health.')
}

function checkFlags(flags: ProvideFlags): void {
  const [program] = flags.exec ?? []
  if (flags.exec !== undefined && (!program || (/\s/.test(program) && !existsSync(program)))) {
    const problem = program ? `there is no program ${json(program)}` : '--exec needs a program'
    throw new UsageError(`${problem}. Put --exec last, and write the command after it without quotes around it`)
  }
  checkNeeds(flags, 'check', ['checkInterval', 'checkTimeout', 'checkPasses', 'checkFailures'])
  checkNeeds(flags, 'exec', ['drain', 'killAfter'])
  checkNeeds(flags, 'identity', ['grant'])
  if (flags.catalog && flags.cid) throw new UsageError('--catalog is for text keys, and does not go with --cid')
  // A new identity would give addresses at which nobody answers to it.
  if (flags.announce !== undefined && (flags.identity === undefined || !existsSync(flags.identity))) {
    const problem = flags.identity === undefined ? '--announce needs --identity' : `there is no ${flags.identity}`
    throw new UsageError(`${problem}. Give --identity the key of the peer at those addresses, such as Kubo's config`)
  }
  const stray = (['column', 'header', 'encoding'] as const).find((name) => flags[name] !== undefined)
  if (flags.from === undefined && stray !== undefined)
    throw new UsageError(`--${stray} describes a file. Name it with --from`)
  if (flags.header === false && /\D/.test(flags.column ?? ''))
    throw new UsageError("with --no-header, give the column's number")
}

/** All keys are checked before any is provided. */
async function collectKeys(texts: string[], flags: ProvideFlags): Promise<Key[]> {
  const { from, cid } = flags
  if (texts.length === 0 && from === undefined) throw new UsageError('give a key, or a file of keys with --from')
  const { distinct, parseKey } = await import('../terminal/keys.ts')
  const given = texts.map((text, index) => ({ text, place: texts.length === 1 ? 'the key' : `key ${index + 1}` }))
  const lines = from === undefined ? [] : await (await import('../key-file/index.ts')).readKeyFile(from, flags, say)
  const nameless = flags.catalog && [...given, ...lines].find(({ text }) => text.endsWith('/'))
  if (nameless) throw new UsageError(`${nameless.place} ends in a slash, and so has no name for --catalog to list`)
  return distinct([...given, ...lines].map(({ text, place }) => parseKey(text, cid, place)))
}

async function provide(texts: string[], given: ProvideFlags): Promise<void> {
  checkFlags(given)
  const keys = await collectKeys(texts, given)
  const { checkOwned, readGrant } = await import('../owned/grant-file.ts')
  const flags = { ...given, grant: given.grant === undefined ? undefined : await readGrant(given.grant) }
  await checkOwned(keys, flags.identity, flags.grant)
  const { asClient } = await import('../client.ts')
  const { runProvider } = await import('../provider/run.ts')
  // To many a service, SIGHUP means no more than to reload.
  const signal = interruption(flags.exec && ['SIGINT', 'SIGTERM'])
  outliveReader()
  // An outage of the overlay must not keep a service from starting, unless the user has said how long to wait.
  const startsAnyway = flags.exec !== undefined && flags.timeout === undefined
  await asClient({ ...flags, startsAnyway }, signal, (client) => runProvider(client, keys, flags, signal)).catch(
    (error: unknown) => {
      if (error !== signal.reason) throw error
    }
  )
}

export function provideCommand(): Command {
  const once = (path: string, earlier: string | undefined): string => {
    if (earlier === undefined) return path
    throw new InvalidArgumentError('Give one file, or pipe several into --from -.')
  }
  const inARow = wholeNumber(1, 1000)
  const command = new ExecCommand('provide')
    .summary('provide keys, or list a service while it is up')
    .description('Provide keys and keep them refreshed until interrupted, then withdraw them.')
    .argument('[key...]', 'text, or with --cid CIDs')
    .option('--value <text>', `up to ${MAX_VALUE_BYTES} bytes that go with each entry, such as a URL`, parseValue)
    .option('--instance <name>', "tells the entry from this identity's others under the key", parseInstance)
    .option('--catalog', "also put each key in its prefix's list, for `cup list`")
    .option('--grant <grant|file>', 'from `cup grant`, for keys that another peer owns')
    .addOption(addressOption('announce', 'where the peer of --identity is reached, such as a Kubo; may be repeated'))
    .option('--from <file>', 'a list with one key a line, or a .csv file; - for the standard input', once)
    .option('--column <name|number>', 'read the file as CSV, with the keys in this column', parseColumn)
    .option('--header', "the table's first row is a header")
    .option('--no-header', "the table's first row has a key")
    .option('--encoding <name>', "the file's code page, such as windows-1252 (default: Unicode)", parseEncoding)
    .option(
      '--ttl <seconds>',
      `how long an entry outlives a crash (default: ${DEFAULT_TTL / 1000})`,
      seconds(MIN_TTL, MAX_TTL)
    )
  command
    .option('--ephemeral', 'the entries go within seconds if this process dies; implied by --check and --exec')
    .option('--check <address>', 'list the keys only while HOST:PORT takes connections, or a URL gives 2xx', parseCheck)
    .option(
      '--check-interval <seconds>',
      `the time between checks (default: ${CHECK_DEFAULTS.interval / 1000})`,
      seconds(100, HOUR)
    )
    .option(
      '--check-timeout <seconds>',
      `how long a check may take (default: ${CHECK_DEFAULTS.timeout / 1000}, or the interval if that is longer)`,
      seconds(10, HOUR)
    )
    .option('--check-passes <count>', `passes in a row that list the keys (default: ${CHECK_DEFAULTS.passes})`, inARow)
    .option(
      '--check-failures <count>',
      `failures in a row that withdraw them (default: ${CHECK_DEFAULTS.failures})`,
      inARow
    )
    .option('--drain <seconds>', 'how long the command serves on after the withdrawal (default: 0)', seconds(0, HOUR))
    .option(
      '--kill-after <seconds>',
      `how long the command's other processes may outlive it (default: ${KILL_AFTER / 1000})`,
      seconds(0, HOUR)
    )
    .option('--exec <command...>', 'run the rest of the line, and list the keys while that lives')
  return withClientFlags(command)
    .addHelpText(
      'after',
      `
Examples:
  cup provide printer --value "second floor" --bootstrap 127.0.0.1:4001
  cup provide --from services.csv --column name --bootstrap 127.0.0.1:4001
  ipfs refs local | cup provide --cid --from - --identity ~/.ipfs/config --announce 10.0.0.7:4001 --bootstrap 10.0.0.1:4001
  cup provide db --value 10.0.0.7:5432 --check 127.0.0.1:5432 --bootstrap 127.0.0.1:4001
  cup provide web --value http://10.0.0.7:8000 --bootstrap 127.0.0.1:4001 --exec python3 -m http.server`
    )
    .action(provide)
}
