import type { View } from '../page/contract.ts'
import { capitalised, count, nodeList } from '../page/words.ts'
import { dropped, type Episode, ends, holdingBack, nodeIn, ofKind, PUSHES, reached, staleIn } from './facts.ts'

/** The second-chance policy, with which the nodes run. A hit justifies the next update, and two more end it. */
export function cutOffRule({ directory }: View): string {
  const several = directory.length > 1 ? ' Of several providers, only one’s updates count.' : ''
  const rule =
    'a node that supplies no other cuts off at the second update since it fetched its cache, or the third since it last used it'
  return `Updates decide, not time: ${rule}.${several}`
}

/** A sentence about these nodes, or none if there are none. */
export function about(ids: readonly number[], rest: string): string[] {
  return ids.length === 0 ? [] : [`${capitalised(nodeList(ids))} ${rest}`]
}

export function staleness(view: View): string[] {
  const { length } = staleIn(view)
  return length === 0 ? [] : [`${count(length, 'cache is', 'caches are')} out of date.`]
}

function pushes(episode: Episode): string[] {
  const { outcome, before, after } = episode
  const newValue = outcome?.type === 'provide' && outcome.change === 'value'
  const sentences = PUSHES.flatMap((kind) => {
    const { length } = reached(episode, kind)
    const what = newValue && kind === 'append' ? 'new value' : kind
    return length === 0 ? [] : [`The ${what} was pushed to ${count(length, 'cache')}.`]
  })
  if (sentences.length === 0 && outcome?.type !== 'provide' && outcome?.type !== 'withdraw') {
    if (JSON.stringify(before.directory) === JSON.stringify(after.directory)) return []
  }
  const holders = holdingBack(episode)
  if (holders.length > 0) sentences.push(`Updates wait for capacity at ${nodeList(holders)}.`)
  return [...sentences, ...staleness(after)]
}

function drops(episode: Episode): string[] {
  const { outcome, hops, before, after } = episode
  const all = dropped(episode)
  // When zones change hands a cache may also have lost its upstream, and the messages don't tell which it was.
  if (outcome?.type === 'add' || outcome?.type === 'leave' || outcome?.type === 'crash') {
    return about(all, 'dropped the key.')
  }
  const updated = reached(episode, ...PUSHES)
  const relieved = ends(ofKind(hops, 'clear-bit'), 'to')
  const cutOff = all.filter((id) => updated.includes(id))
  const followed = all.filter((id) => !cutOff.includes(id) && relieved.includes(id))
  const others = all.filter((id) => !cutOff.includes(id) && !followed.includes(id))
  const rule = cutOffRule(before.directory.length > 1 ? before : after)
  return [
    ...about(cutOff, `cut off, and dropped the key. ${rule}`),
    ...about(followed, 'had no one left to supply, and dropped the key too.'),
    ...about(others, 'dropped the key.')
  ]
}

/** A node also sends a clear-bit to its old upstream when it moves, and an overdue one just before it asks again. */
export function unsubscribed({ hops, after }: Episode): number[] {
  return ends(ofKind(hops, 'clear-bit'), 'from').filter((id) => {
    const node = nodeIn(after, id)
    return node !== undefined && node.role !== 'authority' && node.upstream === undefined
  })
}

/** What became of the tree, which any episode can change. */
export function consequences(episode: Episode): string[] {
  return [
    ...pushes(episode),
    ...about(unsubscribed(episode), 'sent a clear-bit: “no more updates, please”.'),
    ...drops(episode)
  ]
}
