/** What libp2p's `/dnsaddr` resolver gets to see of DNS. */
import type { Answer, DNS } from '@multiformats/dns'
import { multiaddr } from '@multiformats/multiaddr'
import { isWellFormed } from '../api/address-kinds.ts'

const PREFIX = 'dnsaddr='

const textOf = ({ data }: Answer): string => data.replace(/["']/g, '').trim()

function isUsable(answer: Answer): boolean {
  const text = textOf(answer)
  if (!text.startsWith(`${PREFIX}/`)) return false
  try {
    return isWellFormed(multiaddr(text.slice(PREFIX.length)))
  } catch {
    return false
  }
}

/** `@multiformats/dns` 1.0 files each answer under its type's name and seeks it by number, so they only pile up. */
function dropMisfiled(dns: DNS, name: string): void {
  const { cache } = dns as { cache?: { remove?(name: string, type: string): void } }
  cache?.remove?.(name, 'TXT')
}

/** The resolver throws at the first record that is foreign, mistyped or of a newer protocol, so those are left out. */
export function withUsableRecords(dns: DNS): DNS {
  return {
    async query(name, options) {
      const response = await dns.query(name, options)
      if (!name.startsWith('_dnsaddr.')) return response
      dropMisfiled(dns, name)
      const usable = response.Answer.filter(isUsable)
      const meant = response.Answer.map(textOf).find((text) => text.startsWith(PREFIX))
      if (usable.length === 0 && meant !== undefined) {
        throw new Error(`its record ${JSON.stringify(meant)} holds no address that this node can read`)
      }
      return { ...response, Answer: usable }
    }
  }
}
