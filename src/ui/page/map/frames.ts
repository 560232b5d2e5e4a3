import type { Hop, NodeView, Outcome, View } from '../contract.ts'

/**
 * The views between a scene's first and its last. The network has long reached the last, but a node must be seen to
 * change only when the message that changed it arrives.
 */

function change(view: View, id: number, patch: (node: NodeView) => Partial<NodeView>): View {
  return { ...view, nodes: view.nodes.map((node) => (node.id === id ? { ...node, ...patch(node) } : node)) }
}

/** The zones, providers and authority as they end up, with the caches and the tree as they were. */
export function opening(before: View, after: View): View {
  const nodes = after.nodes.map((node) => {
    const old = before.nodes.find(({ id }) => id === node.id)
    const interested = old?.interested ?? []
    if (node.role === 'authority') return { ...node, interested }
    if (old === undefined || old.role === 'authority') return { ...node, role: 'none' as const, holds: 0, interested }
    return { ...node, role: old.role, holds: old.holds, interested }
  })
  return { ...after, nodes }
}

export function arrive(view: View, { kind, from, to }: Hop, after: View): View {
  const final = (id: number): NodeView | undefined => after.nodes.find((node) => node.id === id)
  const without = (ids: number[], id: number): number[] => ids.filter((other) => other !== id)
  if (kind === 'query') return view
  if (kind === 'clear-bit') return change(view, to, ({ interested }) => ({ interested: without(interested, from) }))
  const updated = change(view, to, (node) => {
    const { role, holds } = final(to) ?? node
    return { role, holds }
  })
  if (final(from)?.interested.includes(to) !== true) return updated
  return change(updated, from, ({ interested }) => ({ interested: [...without(interested, to), to] }))
}

/** The hops of each step, in order. */
export function stepsOf(hops: readonly Hop[]): Hop[][] {
  const steps = Math.max(-1, ...hops.map(({ step }) => step)) + 1
  return Array.from({ length: steps }, (_, index) => hops.filter(({ step }) => step === index))
}

/** The nodes at which an action begins. */
export function actorsOf(outcome: Outcome, view: View): number[] {
  return outcome.type === 'crowd' ? view.nodes.map(({ id }) => id) : [outcome.node]
}
