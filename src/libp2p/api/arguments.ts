import { InvalidParametersError } from '@libp2p/interface'
import { CID } from 'multiformats/cid'
import { type Key, keyFromBytes } from '../../core/key.ts'
import { MAX_KEY_BYTES } from '../../core/limits.ts'
import { printable } from '../../wire/checks.ts'

const encoder = new TextEncoder()

function describe(value: unknown): string {
  if (typeof value === 'string') return printable(JSON.stringify(value))
  if (typeof value === 'function') return 'a function'
  if (typeof value === 'object' && value !== null) return Array.isArray(value) ? 'an array' : 'an object'
  return String(value)
}

export function invalid(name: string, allowed: string, value: unknown): InvalidParametersError {
  return new InvalidParametersError(`${name} must be ${allowed}, but is ${describe(value)}`)
}

export function checkNumber(name: string, value: unknown, least: number, most: number): number {
  if (typeof value === 'number' && value >= least && value <= most) return value
  throw invalid(name, `a number from ${least} to ${most}`, value)
}

export function checkInteger(name: string, value: unknown, least: number, most = Number.MAX_SAFE_INTEGER): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most) return value
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`
  throw invalid(name, `a whole number ${range}`, value)
}

export function checkChoice<T>(name: string, value: unknown, choices: readonly T[], otherwise = ''): T {
  if (choices.includes(value as T)) return value as T
  throw invalid(name, `one of ${choices.map((choice) => JSON.stringify(choice)).join(', ')}${otherwise}`, value)
}

/** An object with no other properties than `names`, since a misspelt option would otherwise be ignored in silence. */
export function checkOptions(name: string, value: unknown, names: readonly string[]): void {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) throw invalid(name, 'an object', value)
  const unknown = Object.keys(value).find((key) => !names.includes(key))
  if (unknown === undefined) return
  throw new InvalidParametersError(`${name} has no option ${describe(unknown)}; its options are ${names.join(', ')}`)
}

/** The options that every call takes. Others pass, since libp2p and Helia hand their own through. */
export function checkCallOptions(options: unknown): void {
  if (typeof options !== 'object' || options === null) throw invalid('options', 'an object', options)
  const { signal, onProgress } = options as { signal?: Partial<AbortSignal> | null; onProgress?: unknown }
  // A signal in place of `{ signal }` would otherwise be ignored in silence.
  if (options instanceof AbortSignal) throw new InvalidParametersError('options must be { signal }, but is the signal')
  if (signal !== undefined && typeof signal?.throwIfAborted !== 'function') {
    throw invalid('signal', 'an AbortSignal', signal)
  }
  if (onProgress !== undefined && typeof onProgress !== 'function')
    throw invalid('onProgress', 'a function', onProgress)
}

export function checkSize(name: string, size: number, least: number, most: number): void {
  if (size >= least && size <= most) return
  throw new InvalidParametersError(`${name} must have ${least} to ${most} bytes, but has ${size}`)
}

export function textBytes(name: string, text: string): Uint8Array {
  // Encoding would turn every lone surrogate into the same character, and so different keys into one.
  if (!text.isWellFormed()) throw invalid(name, 'text without lone surrogates', text)
  return encoder.encode(text)
}

export function toKey(key: unknown): Key {
  if (typeof key === 'string' && key.length <= MAX_KEY_BYTES && /^[ -~]+$/.test(key)) return key
  const bytes =
    typeof key === 'string'
      ? textBytes('key', key.normalize('NFC'))
      : key instanceof Uint8Array
        ? key
        : CID.asCID(key)?.multihash.bytes
  if (bytes === undefined) throw invalid('key', 'a string, a Uint8Array or a CID', key)
  checkSize('key', bytes.length, 1, MAX_KEY_BYTES)
  return keyFromBytes(bytes)
}
