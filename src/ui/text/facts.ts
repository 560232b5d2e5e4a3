import type { Hop, HopKind, NodeView, Outcome, Rectangle, View } from '../page/contract.ts'

/** What the log and the tour are written from: a burst of one key's messages, and the network before and after it. */
export interface Episode {
  readonly outcome: Outcome | undefined
  readonly hops: readonly Hop[]
  readonly before: View
  readonly after: View
}

export const PUSHES = ['append', 'delete', 'refresh'] as const

export const ofKind = (hops: readonly Hop[], ...kinds: HopKind[]): Hop[] =>
  hops.filter(({ kind }) => kinds.includes(kind))
export const ends = (hops: readonly Hop[], end: 'from' | 'to'): number[] => [...new Set(hops.map((hop) => hop[end]))]
export const nodeIn = (view: View, id: number): NodeView | undefined => view.nodes.find((node) => node.id === id)
export const isListed = (view: View, id: number): boolean => view.directory.some(({ node }) => node === id)
export const hasCache = (node: NodeView | undefined): boolean => node?.role === 'cache' || node?.role === 'stale'

export function nodesThat(view: View, test: (node: NodeView) => boolean): number[] {
  return view.nodes.filter(test).map(({ id }) => id)
}

export const staleIn = (view: View): number[] => nodesThat(view, ({ role }) => role === 'stale')

/** The caches that such updates reached. */
export function reached({ hops, before, after }: Episode, ...kinds: HopKind[]): number[] {
  return ends(ofKind(hops, ...kinds), 'to').filter((id) => hasCache(nodeIn(before, id)) || hasCache(nodeIn(after, id)))
}

export function dropped({ before, after }: Episode): number[] {
  return nodesThat(after, ({ id, role }) => role === 'none' && hasCache(nodeIn(before, id)))
}

/** The nodes whose lowered capacity holds up an update of this key. Their queues also have those of other keys. */
export function holdingBack({ before, after }: Episode): number[] {
  const isBehind = (id: number): boolean => nodeIn(after, id)?.role === 'stale'
  return nodesThat(
    after,
    ({ id, queued, interested }) =>
      queued > 0 && interested.length > 0 && (queued > (nodeIn(before, id)?.queued ?? 0) || interested.some(isBehind))
  )
}

/** The nodes that a lookup's query went to, in order. Other nodes' queries may be in the same burst. */
export function pathFrom(asker: number, { hops }: Episode): number[] {
  const path: number[] = []
  for (const { from, to } of ofKind(hops, 'query')) if (from === (path.at(-1) ?? asker)) path.push(to)
  return path
}

/** The nodes of a view that own some of what this node owns in another. */
export function ownersIn(view: View, node: NodeView | undefined): number[] {
  const overlap = (a: Rectangle, b: Rectangle): boolean =>
    a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height
  return nodesThat(view, ({ zones }) => zones.some((zone) => node?.zones.some((other) => overlap(zone, other))))
}
