import type { Can } from '../libp2p/api/types.ts'

/** Why this node can't be relied on for true answers now, by its own knowledge. Empty while it is well. */
export function ailments(can: Can): string[] {
  const { ready, cutOff, gaps, arriving } = can.stats()
  if (cutOff) return ['it is cut off from all the other members, and answers nothing']
  if (!ready) return ['it is not in the overlay']
  return [
    ...(gaps > 0 ? ['a neighbouring zone has no owner that it can reach'] : []),
    ...(arriving > 0 ? ["it can't vouch for a zone's entries yet"] : [])
  ]
}
