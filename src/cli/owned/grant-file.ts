import { existsSync } from 'node:fs'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { toKey } from '../../libp2p/api/arguments.ts'
import type { Key } from '../../libp2p/api/types.ts'
import { toGrant } from '../../libp2p/offer/arguments.ts'
import { grantProblem } from '../../wire/grants.ts'
import { loadIdentity } from '../identity/index.ts'
import { decode, readBytes } from '../key-file/text.ts'
import { UsageError } from '../terminal/failure.ts'
import { json, sample } from '../terminal/output.ts'

/** The grant itself, or from the file that is named in its place. Mail and editors may have wrapped or quoted it. */
export async function readGrant(given: string): Promise<string> {
  const literal = /^[\w\s-]{150,}$/.test(given) && !existsSync(given)
  const text = literal ? given : decode(await readBytes(given, sample([given])), given).text
  const grant = text.replace(/[\s"'\u200b\u200e\u200f\u2060]/g, '')
  try {
    toGrant(grant)
    return grant
  } catch {
    throw new UsageError(
      `${literal ? 'the grant is damaged' : `${given} holds no grant`}. Give the line that \`cup grant\` printed`
    )
  }
}

/** A key that will be refused is found out before a command is started or another key is listed. */
export async function checkOwned(keys: readonly Key[], identity?: string, grant?: string): Promise<void> {
  if (grant === undefined && !keys.some((key) => typeof key === 'string' && key.startsWith('owned:'))) return
  const peer = identity === undefined ? '' : `${peerIdFromPrivateKey(await loadIdentity(identity))}`
  const read = grant === undefined ? undefined : toGrant(grant)
  for (const key of keys) {
    const problem = await grantProblem(toKey(key), peer, read, Date.now())
    if (problem !== undefined) throw new UsageError(`cannot provide ${json(`${key}`)}: ${problem}`)
  }
}
