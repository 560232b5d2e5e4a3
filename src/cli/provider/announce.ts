/** `--announce`: the addresses of another program that has our identity, such as Kubo. */
import { CODE_P2P, type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { MAX_ADDRESS_BYTES, MAX_ADDRESSES } from '../../core/limits.ts'
import { expand } from '../addresses.ts'
import { UsageError } from '../terminal/failure.ts'
import { json } from '../terminal/output.ts'

/** We never dial or serve these addresses, so they may be of any transport. `id` is the peer that we provide as. */
function parseAnnounced(text: string, id: string): string {
  const wrong = (problem: string): UsageError => new UsageError(`--announce ${json(text)} ${problem}`)
  let address: Multiaddr
  try {
    address = multiaddr(expand('announce', text))
  } catch {
    throw wrong('is not a multiaddr or HOST:PORT. Write it like /ip4/10.0.0.7/tcp/4001')
  }
  const last = address.getComponents().at(-1)
  if (last?.code === CODE_P2P) {
    if (last.value !== id) throw wrong(`is another peer's, since --identity has the key of ${id}`)
    address = address.decapsulateCode(CODE_P2P)
  }
  if (address.bytes.length === 0 || /^\/ip[46]\/[0.:]+(\/|$)|\/(tcp|udp)\/0(\/|$)/.test(`${address}`))
    throw wrong("names no one place to dial. Give the provider's real host and port")
  if (address.bytes.length > MAX_ADDRESS_BYTES) throw wrong(`has over ${MAX_ADDRESS_BYTES} bytes`)
  return `${address}`
}

export function announcedAddresses(texts: readonly string[], id: string): string[] {
  const addresses = [...new Set(texts.map((text) => parseAnnounced(text, id)))]
  if (addresses.length <= MAX_ADDRESSES) return addresses
  throw new UsageError(`--announce has ${addresses.length} addresses, and an entry may have ${MAX_ADDRESSES}`)
}
