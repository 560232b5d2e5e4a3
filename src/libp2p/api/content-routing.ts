import type { ContentRouting, Provider, RoutingOptions } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'
import { CustomProgressEvent } from 'progress-events'
import type { Cup, Entry } from './types.ts'

interface Index extends Pick<Cup, 'provide' | 'withdraw' | 'lookup' | 'inspect'> {
  distrust(key: CID): void
}

/** To a content router, a peer with several instances is one provider. */
export function onePerPeer(entries: readonly Entry[]): Entry[] {
  return [...new Map(entries.map((entry) => [`${entry.id}`, entry])).values()]
}

/** CUP as one of libp2p's content routers. It has no `put` and `get`, which libp2p then leaves to the others. */
export function contentRouter(index: Index, routing: () => ContentRouting): Partial<ContentRouting> {
  async function find(cid: CID, options: RoutingOptions): Promise<Entry[]> {
    if (options.useNetwork === false) return options.useCache === false ? [] : (index.inspect(cid).entries ?? [])
    try {
      if (options.useCache === false) index.distrust(cid)
      return await index.lookup(cid, options)
    } catch (error) {
      // A router that throws ends the search of all the others. Alone, we must not pass failure off as "no providers".
      const routers = (routing() as { routers?: unknown[] }).routers?.length
      if (routers === 1 || options.signal?.aborted === true) throw error
      options.onProgress?.(new CustomProgressEvent('cup:error', error))
      return []
    }
  }

  return {
    provide: (cid, { signal, onProgress } = {}) => index.provide(cid, { signal, onProgress }),
    cancelReprovide: (cid, options) => index.withdraw(cid, options),
    async *findProviders(cid, options = {}): AsyncGenerator<Provider> {
      for (const { id, multiaddrs } of onePerPeer(await find(cid, options))) yield { id, multiaddrs, routing: 'cup' }
    }
  }
}
