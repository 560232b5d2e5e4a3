import { CID } from 'multiformats/cid'
import { MAX_KEY_BYTES } from '../../core/limits.ts'
import { UsageError } from './failure.ts'
import { json } from './output.ts'

export function cidIn(text: string): CID | undefined {
  try {
    return CID.parse(text)
  } catch {
    return undefined
  }
}

/** `place` says where the key was written, for the error. */
export function parseKey(text: string, asCid = false, place = 'the key'): string | CID {
  const key = asCid ? cidIn(text) : text.normalize('NFC')
  if (key === undefined) {
    throw new UsageError(`${place}, ${json(text.slice(0, 100))}, is not a CID. Correct it, or leave out --cid`)
  }
  const size = typeof key === 'string' ? Buffer.byteLength(key) : key.multihash.bytes.length
  if (size === 0) throw new UsageError(`${place} is empty`)
  if (size > MAX_KEY_BYTES) throw new UsageError(`${place} has ${size} bytes, and a key may have ${MAX_KEY_BYTES}`)
  return key
}

/** Two spellings of a key, or two CIDs of one multihash, count once. */
export function distinct(keys: ReadonlyArray<string | CID>): Array<string | CID> {
  const identity = (key: string | CID): string =>
    typeof key === 'string' ? key : Buffer.from(key.multihash.bytes).toString('hex')
  return [...new Map(keys.map((key) => [identity(key), key])).values()]
}
