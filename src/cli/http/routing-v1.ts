/** The providers route of IPFS's Delegated Routing V1: https://specs.ipfs.tech/routing/http-routing-v1/ */
import type { Multiaddr } from '@multiformats/multiaddr'
import { bases } from 'multiformats/basics'
import { CID } from 'multiformats/cid'
import { Refusal } from '../../http/refusal.ts'
import type { Entry } from '../../libp2p/api/types.ts'
import { json, sample } from '../terminal/output.ts'

export interface Answer {
  readonly type: string
  readonly body: string
}

const NDJSON = 'application/x-ndjson'
/** The specification's limit for an answer that is no stream. */
const MAX_JSON_PROVIDERS = 100

/** A CID in any multibase, as a URL spells it. */
export function parseCid(spelt: string): CID {
  try {
    const text = decodeURIComponent(spelt)
    return CID.parse(text, Object.values(bases).find(({ prefix }) => text.startsWith(prefix))?.decoder)
  } catch {
    throw new Refusal(422, `${sample([spelt])} is not a CID.`)
  }
}

function wantsStream(accept: string): boolean {
  return accept.split(',').some((range) => {
    const [type, ...parameters] = range.toLowerCase().replace(/\s/g, '').split(';')
    return type === NDJSON && !parameters.some((parameter) => /^q=0(\.0*)?$/.test(parameter))
  })
}

/** The addresses that `filter-addrs` leaves a provider, or nothing if it rules the provider out. */
function filtered(addresses: Multiaddr[], filter: string[]): Multiaddr[] | undefined {
  if (filter.length === 0) return addresses
  if (addresses.length === 0) return filter.includes('unknown') ? [] : undefined
  const wanted = filter.filter((name) => !name.startsWith('!'))
  const left = addresses.filter((address) => {
    const names = address.getComponents().map(({ name }) => name)
    const banned = names.some((name) => filter.includes(`!${name}`))
    return !banned && (wanted.length === 0 || names.some((name) => wanted.includes(name)))
  })
  return left.length > 0 ? left : undefined
}

export function providersAnswer(entries: Entry[], query: URLSearchParams, accept = ''): Answer {
  const list = (name: string): string[] =>
    query
      .getAll(name)
      .join()
      .toLowerCase()
      .match(/[^,\s]+/g) ?? []
  const [addressFilter, protocolFilter] = [list('filter-addrs'), list('filter-protocols')]
  // An entry doesn't say how its provider transfers content.
  const candidates = protocolFilter.length === 0 || protocolFilter.includes('unknown') ? entries : []
  const records = candidates.flatMap(({ id, multiaddrs }) => {
    const bare = multiaddrs.map((address) =>
      `${address}`.endsWith(`/p2p/${id}`) ? address.decapsulate(`/p2p/${id}`) : address
    )
    const addresses = filtered(bare, addressFilter)
    return addresses === undefined ? [] : [{ Schema: 'peer', ID: `${id}`, Addrs: addresses.map(String) }]
  })
  if (wantsStream(accept)) return { type: NDJSON, body: records.map((record) => `${json(record)}\n`).join('') }
  return { type: 'application/json', body: `${json({ Providers: records.slice(0, MAX_JSON_PROVIDERS) })}\n` }
}
