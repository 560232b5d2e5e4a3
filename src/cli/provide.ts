import { setMaxListeners } from 'node:events'
import { Command, InvalidArgumentError } from 'commander'
import { MAX_TTL, MAX_VALUE_BYTES, MIN_TTL } from '../core/limits.ts'
import { UnavailableError } from '../errors.ts'
import type { Cup, Key } from '../libp2p/api.ts'
import { DEFAULT_TTL } from '../provider/provider.ts'
import { messageOf, UsageError } from './failure.ts'
import { type ClientFlags, seconds, withClientFlags } from './flags.ts'
import type { KeyFileOptions } from './key-file.ts'
import { interruptible, interruption, outliveReader, until } from './lifetime.ts'
import { count, json, print, sample, say } from './output.ts'
import type { CupPeer } from './overlay.ts'

interface ProvideFlags extends ClientFlags, KeyFileOptions {
  value?: string
  from?: string
  /** In ms. */
  ttl?: number
}

/** The withdrawals are given up when none has got through for this long. */
const WITHDRAW_STALL = 10_000
/** Refreshes fail together, so one is reported in this time. */
const REFRESH_NOTICE = 60_000

function parseValue(text: string): string {
  if (Buffer.byteLength(text) <= MAX_VALUE_BYTES) return text
  throw new UsageError(`--value has ${Buffer.byteLength(text)} bytes, and a value may have ${MAX_VALUE_BYTES}`)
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

/** All keys are checked before any is provided. */
async function collectKeys(texts: string[], flags: ProvideFlags): Promise<Key[]> {
  const { from, cid } = flags
  const stray = (['column', 'header', 'encoding'] as const).find((name) => flags[name] !== undefined)
  if (from === undefined && stray !== undefined)
    throw new UsageError(`--${stray} describes a file. Name it with --from`)
  if (flags.header === false && /\D/.test(flags.column ?? '')) {
    throw new UsageError("with --no-header, give the column's number")
  }
  if (texts.length === 0 && from === undefined) throw new UsageError('give a key, or a file of keys with --from')
  const { distinct, parseKey } = await import('./keys.ts')
  const given = texts.map((text, index) => ({ text, place: texts.length === 1 ? 'the key' : `key ${index + 1}` }))
  const lines = from === undefined ? [] : await (await import('./key-file.ts')).readKeyFile(from, flags, say)
  return distinct([...given, ...lines].map(({ text, place }) => parseKey(text, cid, place)))
}

function reportRefreshErrors(cup: Cup): void {
  let last = -Infinity
  cup.addEventListener('refresh:error', ({ detail }) => {
    if (performance.now() - last < REFRESH_NOTICE) return
    last = performance.now()
    say(`${detail.error.message}; still trying`)
  })
}

async function withdrawAll(cup: Cup, keys: Key[], { ttl = DEFAULT_TTL, timeout }: ProvideFlags): Promise<void> {
  const { forEachKey } = await import('./batch.ts')
  const stalled = new AbortController()
  const timer = setTimeout(() => stalled.abort(new Error('the overlay does not answer')), timeout ?? WITHDRAW_STALL)
  let left = keys.length
  setMaxListeners(0, stalled.signal)
  try {
    await forEachKey('withdrawing', keys, async (key) => {
      await cup.withdraw(key, { signal: stalled.signal })
      timer.refresh()
      left--
    })
  } catch (cause) {
    const outcome = `could not withdraw ${count(left, 'key')}, which will lapse within ${ttl / 1000} s`
    throw new UnavailableError(`${outcome}: ${messageOf(cause)}`, { cause })
  } finally {
    clearTimeout(timer)
  }
}

async function serve(client: CupPeer, keys: Key[], flags: ProvideFlags, signal: AbortSignal): Promise<void> {
  const { forEachKey } = await import('./batch.ts')
  const { reportOutages } = await import('./overlay.ts')
  const { cup } = client.services
  const id = client.peerId.toString()
  const tell = (event: string, keys: number): void =>
    print(flags.json ? json({ event, id, keys }) : `${event} ${count(keys, 'key')} as ${id}`)
  // A provide that was cut short may have arrived all the same, so it is withdrawn too.
  const begun: Key[] = []
  reportRefreshErrors(cup)
  reportOutages(client, signal)
  await interruptible(signal, async () => {
    await forEachKey('providing', keys, (key) => {
      begun.push(key)
      return cup.provide(key, { value: flags.value, ttl: flags.ttl, signal })
    })
    say(
      `listed ${sample(keys.map(String))}${flags.value === undefined ? '' : ` with the value ${sample([flags.value])}`}`
    )
    tell('provided', keys.length)
    say('press Ctrl-C to withdraw')
    await until(signal)
  })
  say('withdrawing; press Ctrl-C again to stop at once')
  await withdrawAll(cup, begun, flags)
  tell('withdrew', begun.length)
}

async function provide(texts: string[], flags: ProvideFlags): Promise<void> {
  const keys = await collectKeys(texts, flags)
  const { asClient } = await import('./client.ts')
  const signal = interruption()
  outliveReader()
  await asClient(flags, signal, (client) => serve(client, keys, flags, signal)).catch((error: unknown) => {
    if (error !== signal.reason) throw error
  })
}

export function provideCommand(): Command {
  const once = (path: string, earlier: string | undefined): string => {
    if (earlier === undefined) return path
    throw new InvalidArgumentError('Give one file, or pipe several into --from -.')
  }
  const command = new Command('provide')
    .summary('provide keys until interrupted')
    .description('Provide keys and keep them refreshed until interrupted, then withdraw them.')
    .argument('[key...]', 'text, or with --cid CIDs')
    .option('--value <text>', `up to ${MAX_VALUE_BYTES} bytes that go with each entry, such as a URL`, parseValue)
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
  return withClientFlags(command)
    .addHelpText(
      'after',
      `
Examples:
  cup provide printer --value "second floor" --bootstrap /ip4/127.0.0.1/tcp/4001
  cup provide --cid --from cids.txt --bootstrap /ip4/127.0.0.1/tcp/4001`
    )
    .action(provide)
}
