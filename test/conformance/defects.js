/**
 * Ways to break a real node from outside. Each names the rules that must catch it, and what their report must say.
 * `cup` and `can` are the node's two runtimes.
 */

/** Replaces a method with `patch(original, ...arguments)`. */
function wrap(object, name, patch) {
  const original = object[name].bind(object)
  object[name] = (...parameters) => patch(original, ...parameters)
}

/** Changes what the node sends on a channel; `undefined` drops it. */
function onSend(channels, change) {
  wrap(channels, 'send', (send, peer, message) => {
    const changed = change(message)
    if (changed !== undefined) send(peer, changed)
  })
}

const sendsOnly = (channels, keep) => onSend(channels, (message) => (keep(message) ? message : undefined))

const amends = (channels, matches, fields) =>
  onSend(channels, (message) => (matches(message) ? { ...message, ...fields(message) } : message))

const onQuery = (cup, change) =>
  wrap(cup.node, 'onQueryMessage', (receive, peer, message) => {
    const changed = change(message)
    if (changed !== undefined) receive(peer, changed)
  })

const isAnswer = ({ kind }) => kind === 'first-time'

function onFrames(runtimes, patch) {
  for (const channels of [runtimes.can.channels, runtimes.cup.queries]) wrap(channels.options, 'handle', patch)
}

export const DEFECTS = [
  {
    name: 'ignores clear-bits',
    rules: /after a clear-bit/,
    says: /pushed an update after a ClearBit/,
    apply: ({ cup }) => onQuery(cup, (message) => (message.type === 'clear-bit' ? undefined : message))
  },
  {
    name: 'pushes no deletes',
    rules: /as a delete/,
    says: /expected an UPDATE_KIND_DELETE, but none came/,
    apply: ({ cup }) => sendsOnly(cup.updates, ({ kind }) => kind !== 'delete')
  },
  {
    name: 'mixes up appends and refreshes',
    rules: /as an append|pushes a refresh/,
    says: /but it pushed an UPDATE_KIND_(APPEND|REFRESH)/,
    apply: ({ cup }) =>
      amends(
        cup.updates,
        ({ kind }) => kind === 'append' || kind === 'refresh',
        ({ kind }) => ({ kind: kind === 'append' ? 'refresh' : 'append' })
      )
  },
  {
    name: 'pushes to those who asked for the answer alone',
    rules: /beyond the reach/,
    says: /set `supplied` for a reach of 0/,
    apply: ({ cup }) => onQuery(cup, (message) => ({ ...message, reach: Infinity }))
  },
  {
    name: 'supplies no one',
    rules: /without providers/,
    says: /did not set `supplied`/,
    apply: ({ cup }) => onQuery(cup, (message) => ({ ...message, reach: 0 }))
  },
  {
    name: 'does not count hops',
    rules: /come too far/,
    says: /must meet FAULT_UNAVAILABLE, but met no fault/,
    apply: ({ cup }) => onQuery(cup, (message) => ({ ...message, hops: 1 }))
  },
  {
    name: 'ends an answer after its first page',
    rules: /long answer/,
    says: /must hold 17 entries, but held 1\d/,
    apply: ({ cup }) => amends(cup.updates, isAnswer, () => ({ more: false }))
  },
  {
    name: 'never counts a lifetime down',
    rules: /lifetime down/,
    says: /remaining_ms was 60000/,
    apply: ({ cup }) =>
      amends(cup.updates, isAnswer, ({ entries }) => ({ entries: entries.map((e) => ({ ...e, expires: Infinity })) }))
  },
  {
    name: 'alters the records that it passes on',
    rules: /byte for byte/,
    says: /did not hold the bytes/,
    apply({ cup }) {
      const shortened = ({ record, ...entry }) => ({
        ...entry,
        record: { ...record, signatureAt: record.signatureAt - 5 }
      })
      amends(cup.updates, isAnswer, ({ entries }) => ({ entries: entries.map(shortened) }))
    }
  },
  {
    name: 'takes the wrong keys for its own',
    rules: /right zones/,
    says: /answered a key (in|outside) its zones with distance/,
    apply: ({ cup }) => amends(cup.updates, isAnswer, ({ distance }) => ({ distance: distance === 0 ? 1 : 0 }))
  },
  {
    name: 'acknowledges what it should reject',
    rules: /^rejects (a value|too|an entry|a client's|an unknown|a forged Copy)/,
    says: /must meet FAULT_\w+, but met no fault/,
    apply: ({ cup }) =>
      amends(
        cup.updates,
        ({ type }) => type === 'ack',
        () => ({ failure: undefined })
      )
  },
  {
    name: "says no to another's entry, and lists it all the same",
    rules: /another's entry/,
    says: /must hold 0 entries, but held 1/,
    apply: ({ cup }) =>
      onQuery(cup, (message) => {
        if (message.type === 'publish') cup.node.copies.absorb([message.entry])
        return message
      })
  },
  {
    name: 'refuses with the wrong fault',
    rules: /an empty key/,
    says: /must meet FAULT_LIMIT, but met FAULT_INVALID/,
    apply: ({ cup }) =>
      amends(
        cup.updates,
        ({ type }) => type === 'refusal',
        () => ({ failure: { fault: 'invalid', detail: 'no' } })
      )
  },
  {
    name: 'lets the last record win, whatever its number',
    rules: /highest sequence|remembers a withdrawal/,
    says: /did not hold the bytes|must hold 0 entries/,
    apply({ cup }) {
      const { directory } = cup.node
      wrap(directory, 'put', (put, entry, point) => {
        const held = directory.get(entry.record.key, entry.record.provider)
        if (held !== undefined) directory.remove(held)
        return put(entry, point)
      })
    }
  },
  {
    name: 'does not report a superseded record',
    rules: /superseded/,
    says: /superseded_by must be \d+, but was 0/,
    apply: ({ cup }) =>
      amends(
        cup.updates,
        ({ type }) => type === 'ack',
        () => ({ supersededBy: undefined })
      )
  },
  {
    name: 'believes updates from anyone',
    rules: /did not ask/,
    says: /must hold 0 entries, but held 1/,
    apply: ({ cup }) =>
      wrap(cup.node, 'onUpdateMessage', (receive, peer, message) => {
        const state = cup.node.cache.states.get(message.key)
        if (message.kind !== 'append' || state === undefined) receive(peer, message)
        else if (state.phase.is === 'authority') cup.node.copies.absorb(message.entries)
        else receive(state.phase.upstream?.peer, message)
      })
  },
  {
    name: 'keeps interest after the query stream has ended',
    rules: /clears all interest|when its update stream ends/,
    says: /pushed an update after the query stream|our \/cup\/query stream was still open/,
    apply: ({ cup }) => wrap(cup.node, 'onChannelEnd', () => {})
  },
  {
    name: 'keeps its streams when a link ends',
    rules: /when the link ends/,
    says: /stream was still open/,
    apply: ({ can }) => wrap(can, 'disconnect', () => {})
  },
  {
    name: 'drops copies',
    rules: /merges a member's Copy/,
    says: /must hold 1 entries, but held 0/,
    apply: ({ cup }) => onQuery(cup, (message) => (message.type === 'copy' ? { ...message, entries: [] } : message))
  },
  {
    name: 'hands over no withdrawals',
    rules: /hands over/,
    says: /the handover must hold 1 entries, but held 0/,
    apply: ({ cup }) =>
      amends(
        cup.updates,
        ({ type }) => type === 'handover',
        ({ entries }) => ({ entries: entries.filter(({ record }) => record.ttl > 0) })
      )
  },
  {
    name: 'answers no Ping',
    rules: /answers a Ping|share a write/,
    says: /expected Pong 1/,
    apply: ({ can }) => sendsOnly(can.channels, ({ type }) => type !== 'pong')
  },
  {
    name: 'finds no owner',
    rules: /finds the owner/,
    says: /named no owner/,
    apply: ({ can }) =>
      amends(
        can.channels,
        ({ type }) => type === 'found',
        () => ({ owner: undefined })
      )
  },
  {
    name: 'grants whatever is asked for',
    rules: /declines a Join/,
    says: /granted the zone/,
    apply: ({ can }) =>
      amends(
        can.channels,
        ({ reason }) => reason === 'busy',
        () => ({ type: 'grant', zone: '1', contacts: [], keepers: [] })
      )
  },
  {
    name: 'admits other overlays',
    rules: /declines another/,
    says: /answered with its State/,
    apply: ({ can }) =>
      wrap(can.node, 'onState', (onState, peer, state) => onState(peer, { ...state, network: 'cup', dimensions: 2 }))
  },
  {
    name: 'sends a brief State of another network',
    alone: true,
    rules: /with its own State|a detailed State/,
    says: /names another network|expected a detailed State/,
    apply: ({ can }) =>
      amends(
        can.channels,
        ({ type }) => type === 'state',
        () => ({ network: 'other', detailed: false })
      )
  },
  {
    name: 'resets a stream on what it does not know',
    rules: /skips unknown/,
    says: /it ended the link|it ended the stream|none came/,
    apply: (runtimes) =>
      onFrames(runtimes, (handle, peer, frame, inlet) => {
        if (frame.length === 0) throw new Error('an unknown message')
        return handle(peer, frame, inlet)
      })
  },
  {
    name: 'resets no stream, whatever comes on it',
    rules: /malformed frame|length over the limit|does not begin with|has not greeted/,
    says: /stream was still open/,
    apply({ can, cup }) {
      for (const channels of [can.channels, cup.queries]) {
        channels.options.accepts = () => true
        wrap(channels, 'onStream', (onStream, stream, connection) => {
          stream.abort = () => {}
          return onStream(stream, connection)
        })
      }
    }
  }
]
