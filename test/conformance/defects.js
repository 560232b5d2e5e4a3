/**
 * Ways to break a real node from outside. Each names the rules that must catch it, and what their report must say.
 */

import { fromBinary, toBinary } from '@bufbuild/protobuf'
import { QueryMessageSchema } from '../../src/wire/gen/cup_pb.ts'
import { amends, ignores, isAnswer, onCan, onFrames, onQuery, sendsOnly, wrap } from './patches.js'

const isState = ({ type }) => type === 'state'

const acceptsInvalid = ({ cup }) =>
  amends(
    cup.updates,
    ({ failure }) => failure?.fault === 'invalid',
    () => ({ failure: undefined })
  )

export const DEFECTS = [
  {
    name: 'acknowledges entries that break the rules for instances and grants',
    rules: /instance in the wrong place|only with a valid grant/,
    says: /must meet FAULT_INVALID, but met no fault/,
    apply: acceptsInvalid
  },
  {
    name: 'keeps one instance for a provider',
    rules: /instances apart/,
    says: /must hold 2 entries, but held 1/,
    apply: ({ cup }) => amends(cup.updates, isAnswer, ({ entries }) => ({ entries: entries.slice(0, 1) }))
  },
  {
    name: 'pushes every provider of a name',
    rules: /one witness/,
    says: /pushed an update for a name's second provider/,
    apply: ({ cup }) => wrap(cup.node.keys.parts.authority, 'newRoot', (make, _key, partial) => make('plain', partial))
  },
  {
    name: 'takes every link for one with instances',
    rules: /older link/,
    says: /must meet FAULT_LIMIT|superseded_by must be 1/,
    apply: ({ can }) =>
      wrap(can.node, 'supports', (supports, peer, feature) => feature === 'instances' || supports(peer, feature))
  },
  {
    name: 'lets an entry outlive its grant',
    rules: /with its grant/,
    says: /whose grant ends in 30000 ms had \d+ left/,
    apply: ({ cup }) =>
      amends(cup.updates, isAnswer, ({ entries }) => ({
        entries: entries.map((entry) => ({ ...entry, expires: entry.expires + 29_000 }))
      }))
  },
  {
    name: 'ignores clear-bits',
    rules: /after a clear-bit/,
    says: /pushed an update after a ClearBit/,
    apply: ({ cup }) => onQuery(cup, ignores('clear-bit'))
  },
  {
    name: 'pushes no deletes',
    rules: /as a delete|already expired/,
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
    rules: /(query|Publish) that has come too far/,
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
        record: Object.create(record, {
          bytes: { value: record.bytes },
          signatureAt: { value: record.signatureAt - 5 }
        })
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
    rules: /^rejects (a value|a record|too|an entry|a client's|an unknown|a forged Copy)/,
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
        if (message.type === 'publish') cup.node.copies.absorb({ entries: [message.entry] })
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
    rules: /highest sequence|remembers a withdrawal|a repeat prolong/,
    says: /did not hold the bytes|must hold 0 entries|after a repeat/,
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
        else if (state.phase.is === 'authority') cup.node.copies.absorb({ entries: message.entries })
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
    rules: /merges a member's Copy|its authority lacks/,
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
    rules: /declines another|no overlay could have|changes the role/,
    says: /answered with its State|was still open/,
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
    says: /it ended the link|it ended the stream/,
    apply: (runtimes) =>
      onFrames(runtimes, (handle, peer, frame, inbound) => {
        if (frame.length === 0) throw new Error('an unknown message')
        return handle(peer, frame, inbound)
      })
  },
  {
    name: 'resets no stream, whatever comes on it',
    rules: /resets a stream on|writer has closed|does not begin with|has not greeted/,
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
  },
  {
    name: 'accepts malformed vectors',
    rules: /on a malformed frame/,
    says: /took the frame for a valid one|update stream was still open/,
    apply: (runtimes) =>
      onFrames(runtimes, (handle, ...parameters) => {
        try {
          return handle(...parameters)?.catch(() => {})
        } catch {}
      })
  },
  {
    name: 'takes what it can from a list that is too long',
    rules: /stores nothing from/,
    says: /must hold 0 entries, but held 1/,
    apply: ({ cup }) =>
      wrap(cup.queries.options, 'handle', (handle, peer, frame, inbound) => {
        const message = fromBinary(QueryMessageSchema, frame)
        message.body.value?.entries?.splice(1)
        return handle(peer, toBinary(QueryMessageSchema, message), inbound)
      })
  },
  {
    name: 'resets the stream over one bad entry',
    rules: /one entry is bad/,
    says: /ended a stream over a bad entry/,
    apply: ({ cup }) => wrap(cup.node, 'reject', (_reject, peer) => cup.queries.closeInbound(peer))
  },
  {
    name: 'answers repeated queries once',
    rules: /each of several queries/,
    says: /expected answer 2 to 3 queries/,
    apply({ cup }) {
      const seen = new Set()
      onQuery(cup, (message, peer) => {
        if (message.type === 'query' && seen.has(peer + message.key)) return undefined
        seen.add(peer + message.key)
        return message
      })
    }
  },
  {
    name: 'takes no long frame, and no address that it cannot read',
    rules: /greatest length|unknown transport/,
    says: /it ended the link/,
    apply: (runtimes) =>
      onFrames(runtimes, (handle, peer, frame, inbound) => {
        if (frame.length > 500_000 || Buffer.from(frame).includes('ffff7f01', 'hex')) throw new Error('a bad frame')
        return handle(peer, frame, inbound)
      })
  },
  {
    name: 'hears no need',
    alone: true,
    rules: /unknown need|comes to need/,
    says: /expected a detailed State/,
    apply: ({ can }) => onCan(can, (message) => (isState(message) ? { ...message, need: 'nothing' } : message))
  },
  {
    name: 'turns a second stream away',
    rules: /a second/,
    says: /its \/cup\/can stream was still open|expected an answer to the Query|reset the stream as it opened/,
    apply({ can, cup }) {
      for (const channels of [can.channels, cup.queries]) {
        wrap(channels, 'makeWay', (makeWay, peer, on) => !channels.inboundStreams.has(peer) && makeWay(peer, on))
      }
    }
  },
  {
    name: 'ends no link, whether it is declined or silent',
    rules: /on a Decline|a silent link/,
    says: /was still open|outlived its failure timeout/,
    apply({ can }) {
      onCan(can, ignores('decline'))
      wrap(can.node.linking, 'check', () => [])
    }
  },
  {
    name: 'announces additions that it does not have',
    rules: /clock is far off|junior duplicate|a receipt for each|confirms more|DialBack|sends a CatchUp/,
    says: /did not decline|expected (two receipts|a DialResult|a CatchUp)|was still open/,
    apply({ can }) {
      wrap(can.node.context.clocks, 'check', () => {})
      Object.assign(can.channels.options, { contest: async () => true, confirms: () => false })
      sendsOnly(can.channels, ({ type }) => type !== 'dial-result' && type !== 'notice')
      wrap(can.channels, 'open', (open, peer) => {
        const outbound = open(peer)
        outbound.credit.confirm = () => true
        return outbound
      })
    }
  },
  {
    name: 'asks for no old wills',
    rules: /in its CatchUp/,
    says: /did not list the provider/,
    apply: ({ cup }) => wrap(cup.node.directory, 'ephemeralProviders', () => [])
  },
  {
    name: 'names no heirs',
    rules: /enough heirs/,
    says: /expected a State with as many heirs/,
    apply: ({ can }) =>
      amends(can.channels, isState, ({ holdings }) => ({ holdings: holdings.map(({ zone }) => ({ zone, heirs: [] })) }))
  },
  {
    name: 'writes receipts to everyone',
    alone: true,
    rules: /writes no receipt/,
    says: /stream that it did not open/,
    apply: ({ can }) => Object.assign(can.channels.options, { confirms: () => true })
  },
  {
    name: 'acknowledges twice',
    rules: /one Ack/,
    says: /a second Ack/,
    apply: ({ cup }) =>
      wrap(cup.updates, 'send', (send, peer, message) => {
        for (const each of message.type === 'ack' ? [message, message] : [message]) send(peer, each)
      })
  },
  {
    name: 'pushes the first record that it saw, again and again',
    rules: /nothing older/,
    says: /older than the answer before it/,
    apply({ cup }) {
      const first = new Map()
      const stale = ({ key, entries }) => ({ entries: first.set(key, first.get(key) ?? entries).get(key) })
      amends(cup.updates, ({ kind }) => kind === 'refresh', stale)
    }
  },
  {
    name: 'forgets the trail of a Find, and its contacts',
    rules: /Find that has come too far|heirs among/,
    says: /named an owner|not among its contacts/,
    apply({ can }) {
      onCan(can, (message) => (message.type === 'find' ? { ...message, trail: [] } : message))
      amends(can.channels, isState, () => ({ contacts: [] }))
    }
  },
  {
    name: 'sends a Join to whoever greets it',
    alone: true,
    rules: /sends nothing that/,
    says: /it sent a client a Join \(1.2a\)/,
    apply: ({ can }) =>
      wrap(can.channels, 'send', (send, peer, message) => {
        send(peer, message)
        if (isState(message)) send(peer, { type: 'join', zone: '' })
      })
  }
]
