import { preSharedKey } from '@libp2p/pnet'
import type { Libp2pOptions } from 'libp2p'
import { readIfPresent } from './files.ts'
import { withoutSpaces } from './key-file/text.ts'
import { UsageError } from './terminal/failure.ts'

const VERSION = '/key/swarm/psk/1.0.0/'
/** It makes the one form that Kubo and `@libp2p/pnet` both read. */
const RECIPE = `(umask 077; printf '${VERSION}\\n/base16/\\n%s\\n' "$(openssl rand -hex 32)" > swarm.key)`
const ADVICE = `Copy the one that the members have, or begin a new overlay with: ${RECIPE}`

const BINARY = RegExp(`^${VERSION}\r?\n/bin/\r?\n(.{32})[\r\n]*$`, 's')
const BASE16 = RegExp(`^(?:${VERSION}/base16/)?([\\da-f]{64})$`, 'i')
const BASE64 = RegExp(`^${VERSION}/base64/([a-z\\d+/]{43})=?$`, 'i')

/** The 32 bytes of a swarm.key in any of its three encodings, or of its 64 hexadecimal digits alone. */
export function parseSwarmKey(bytes: Buffer): Buffer | undefined {
  const text = withoutSpaces(bytes)
  const forms = [
    [BINARY.exec(bytes.toString('latin1')), 'latin1'],
    [BASE16.exec(text), 'hex'],
    [BASE64.exec(text), 'base64']
  ] as const
  for (const [match, encoding] of forms) if (match?.[1] !== undefined) return Buffer.from(match[1], encoding)
  return undefined
}

/** No error quotes the file, since it is a secret. */
export async function loadSwarmKey(path: string): Promise<Libp2pOptions['connectionProtector']> {
  const bytes = await readIfPresent(path)
  // A key is never made here: a mistyped path would found a second overlay.
  if (bytes === undefined) throw new UsageError(`there is no swarm key ${path}. ${ADVICE}`)
  const secret = parseSwarmKey(bytes)
  if (secret === undefined) {
    const forms = 'of 64 hexadecimal digits, nor one of 32 bytes in /base64/ or /bin/'
    throw new UsageError(`${path} is no swarm key ${forms}. ${ADVICE}`)
  }
  return preSharedKey({ psk: Buffer.from(`${VERSION}\n/base16/\n${secret.toString('hex')}`) })
}
