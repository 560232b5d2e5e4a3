/** Tools to break a real node from outside. `cup` and `can` are the node's two runtimes. */

/** Replaces a method with `patch(original, ...arguments)`. */
export function wrap(object, name, patch) {
  const original = object[name].bind(object)
  object[name] = (...parameters) => patch(original, ...parameters)
}

/** Changes what the node sends on a channel; `undefined` drops it. */
export function onSend(channels, change) {
  wrap(channels, 'send', (send, peer, message) => {
    const changed = change(message)
    if (changed !== undefined) send(peer, changed)
  })
}

export const sendsOnly = (channels, keep) => onSend(channels, (message) => (keep(message) ? message : undefined))

export const amends = (channels, matches, fields) =>
  onSend(channels, (message) => (matches(message) ? { ...message, ...fields(message) } : message))

/** Changes what the node receives; `undefined` drops it. */
function onReceive(node, handler, change) {
  wrap(node, handler, (receive, peer, message) => {
    const changed = change(message, peer)
    if (changed !== undefined) receive(peer, changed)
  })
}

export const onCan = (can, change) => onReceive(can.node, 'receive', change)
export const onQuery = (cup, change) => onReceive(cup.node, 'onQueryMessage', change)
export const onUpdate = (cup, change) => onReceive(cup.node, 'onUpdateMessage', change)

export const ignores = (kind) => (message) => (message.type === kind ? undefined : message)

export const disables = (object, name) => wrap(object, name, () => {})

export const isAnswer = ({ kind }) => kind === 'first-time'

export function onFrames(runtimes, patch) {
  for (const channels of [runtimes.can.channels, runtimes.cup.queries, runtimes.cup.updates])
    wrap(channels.options, 'handle', patch)
}
