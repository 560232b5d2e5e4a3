/**
 * Ways to break a member. Each names the steps that must catch it, and what their report must say. A defect sets in
 * just before its step, so that the steps before it pass, unless it is one of `INBORN`.
 */
import { DEFECTS } from './defects.js'
import { amends, disables, ignores, isAnswer, onCan, onQuery, onUpdate, sendsOnly, wrap } from './patches.js'

const like = (name) => DEFECTS.find((defect) => defect.name === name).apply
const is = (kind) => (message) => message.type === kind
const defect = (name, steps, says, apply, more) => ({ name, steps, says, apply, ...more })

/** Amends the node's State from now on, and sends it again. */
function restates({ channels, node }, fields) {
  amends(channels, is('state'), fields)
  for (const { peer, state } of node.table.links.values()) {
    if (state !== undefined) channels.send(peer, { ...node.announcer.claim, need: 'contacts' })
  }
}

/** The faults of the kind that a new implementation has. Each is there from the start, and breaks the rule `id`. */
export const INBORN = [
  defect('answers repeated queries once', /several queries/, /answer 2 of 3/, like('answers repeated queries once'), {
    id: '6.1b'
  }),
  defect(
    'never retries',
    /^asks again (after|when its)|forged entries for/,
    /without another try/,
    ({ cup }) => {
      const asked = new Set()
      wrap(cup.queries, 'send', (send, peer, message) => {
        const { type, key } = message
        const refusal = { type: 'refusal', key, failure: { fault: 'limit', detail: 'it has been tried' } }
        if (type === 'query' && asked.has(key)) queueMicrotask(() => cup.node.onUpdateMessage(peer, refusal))
        else send(peer, message)
        asked.add(key)
      })
    },
    { id: '6.7e' }
  ),
  defect(
    'has no takeover',
    /first heir it is|a turn, and then/,
    /did not claim the zone/,
    ({ can }) => disables(can.node.ownership.takeover, 'fill'),
    { id: '8.8c' }
  ),
  defect(
    'hands over nothing',
    /hands over every|stays until/,
    /must hold \d+ entries, but held 0/,
    ({ cup }) => amends(cup.updates, is('handover'), () => ({ entries: [] })),
    { id: '8.6b' }
  ),
  defect(
    'acknowledges before its heirs have a copy',
    /only when each heir|an heir's passing fault/,
    /before its heir . had/,
    ({ cup }) =>
      wrap(cup.node.copies, 'write', (write, entry, heirs, done) => {
        write(entry, heirs, () => {})
        done()
      }),
    { id: '7.2c' }
  ),
  defect(
    'drops its zone when leaving',
    /says that it is leaving/,
    /expected a Grant after SIGTERM/,
    ({ can }) => wrap(can.node.ownership.transfers, 'leave', (_leave, done) => done()),
    { id: '8.7a' }
  ),
  defect(
    'never yields in an overlap',
    /the right half/,
    /did not give up anything/,
    ({ can }) => disables(can.node.merging.overlaps, 'giveWay'),
    { id: '8.9c' }
  ),
  defect(
    'lists nothing as arriving',
    /as arriving, and fetches/,
    /did not list the zone/,
    ({ can }) => amends(can.channels, is('state'), () => ({ arriving: [] })),
    { id: '8.1e' }
  ),
  defect(
    'sends no copies',
    /a whole copy, withdrawals/,
    /did not copy its records/,
    ({ cup }) => sendsOnly(cup.queries, ({ type }) => type !== 'copy'),
    { id: '8.5c' }
  ),
  defect(
    'waits for no turn',
    /a turn, and then/,
    /although the first heir is alive/,
    ({ can }) =>
      onCan(can, (message) => {
        const first = ({ zone }) => ({ zone, heirs: [can.node.self] })
        return message.type === 'state' ? { ...message, holdings: message.holdings.map(first) } : message
      }),
    { id: '8.8b' }
  ),
  defect(
    'keeps the records of what it gave up',
    /publishes the records/,
    /did not send the record/,
    ({ cup }) => sendsOnly(cup.queries, ({ type }) => type !== 'publish'),
    { id: '8.9d' }
  )
]

export const ACQUIRED = [
  defect(
    'answers for any point',
    /serves nothing before|does not serve the zone before|no longer answers/,
    /it answered a Query|did not hold the bytes/,
    ({ can }) => Object.assign(can.node, { owns: () => true, serves: () => true })
  ),
  defect('grants whatever is asked for', /declines a Join/, /it granted/, like('grants whatever is asked for')),
  defect(
    'lets the last record win',
    /merges the pages/,
    /did not hold the bytes/,
    like('lets the last record win, whatever its number')
  ),
  defect('takes any Grant', /not in order/, /it took a zone/, ({ can }) =>
    wrap(can.node.joining.joiner, 'awaits', () => true)
  ),
  defect('takes no Grant', /an unasked Grant/, /did not send the giver a Fetch/, ({ can }) =>
    onCan(can, ignores('grant'))
  ),
  defect('founds an overlay of its own', /founds no overlay/, /it claimed a zone/, ({ can }) =>
    can.node.context.held.found([''])
  ),
  defect('tries to join once', /starts over/, /did not send (a|another) Join after/, ({ can }) => {
    const { joiner } = can.node.joining
    wrap(joiner, 'reconcile', (reconcile, ...parameters) => {
      reconcile(...parameters)
      if (joiner.request !== undefined) Object.assign(joiner.request, { retry() {}, onBusy() {} })
    })
  }),
  defect('speaks to whoever connects', /merely connected/, /it opened \/cup\/can/, ({ can }) =>
    can.components.events.addEventListener('connection:open', ({ detail }) =>
      can.channels.send(detail.remotePeer.toString(), { ...can.node.announcer.claim, need: 'nothing' })
    )
  ),
  defect('greets no one', /^greets a neighbour/, /did not greet B/, ({ can }) =>
    wrap(can.channels, 'send', (send, peer, message) => can.node.isLinked(peer) && send(peer, message))
  ),
  defect('vouches on hearsay', /neither vouches/, /it vouched for B/, ({ can }) =>
    restates(can, ({ contacts }) => ({ contacts: [...contacts, ...can.node.table.vouched(can.node.self)] }))
  ),
  defect(
    'resets an early query stream',
    /overtakes the answer to its greeting/,
    /it reset the stream/,
    ({ can, cup }) => Object.assign(cup.queries.options, { accepts: (peer) => can.node.isLinked(peer) })
  ),
  defect('sends no Ping', /a silent neighbour/, /without a Ping/, ({ can }) =>
    sendsOnly(can.channels, ({ type }) => type !== 'ping')
  ),
  defect('admits other overlays', /of another overlay/, /did not decline the answer/, like('admits other overlays')),
  defect('grants the lower half', /the upper half/, /it granted "10"/, ({ can }) =>
    amends(can.channels, is('grant'), () => ({ zone: '10' }))
  ),
  defect(
    'has no contacts',
    /vouches for the taker|names two heirs/,
    /vouch(ing)? for the taker|not among its contacts/,
    ({ can }) => restates(can, () => ({ contacts: [] }))
  ),
  defect('drops copies', /keeps a stray|came in a Copy/, /but held 0|did not copy it/, like('drops copies')),
  defect('is brief with its heirs', /whatever it needs/, /a brief State/, ({ can }) =>
    restates(can, () => ({ detailed: false }))
  ),
  defect('sends a whole copy once', /stream to an heir has ended/, /did not send the whole copy again/, ({ cup }) =>
    disables(cup.node.copies, 'reconcile')
  ),
  defect("ignores others' options", /as many copies/, /did not name three heirs/, ({ can }) =>
    onCan(can, (message) => ({ ...message, options: undefined }))
  ),
  defect('does not count hops', /passes a (query|Publish)/, /of 1 hop with 1/, ({ cup }) =>
    amends(
      cup.queries,
      () => true,
      () => ({ hops: 1 })
    )
  ),
  defect('has one fault for all', /a final fault/, /must meet FAULT_LIMIT/, like('refuses with the wrong fault')),
  defect('sends a request back', /back to its sender/, /it sent the entry back/, ({ can }) =>
    wrap(can.node, 'nextHop', (nextHop, point) => nextHop(point))
  ),
  defect(
    'meets each append with a clear-bit',
    /sends no clear-bit|drops from a push/,
    /cancelled its query|expected an UPDATE_KIND_APPEND/,
    ({ cup }) =>
      onUpdate(cup, (message, peer) =>
        message.kind === 'append' ? cup.queries.send(peer, { type: 'clear-bit', key: message.key }) : message
      )
  ),
  defect('passes on no refresh', /passes on each push/, /expected an UPDATE_KIND_REFRESH/, ({ cup }) =>
    sendsOnly(cup.updates, ({ kind }) => kind !== 'refresh')
  ),
  defect(
    'trusts its first answer for good',
    /did not ask for|without a word|an empty answer no longer|after a Refusal|gone for good/,
    /the answer after .* (must hold|did not hold)|did not send the interested client/,
    ({ cup }) =>
      onUpdate(cup, (message) => {
        if (!isAnswer(message) || cup.node.cache.states.get(message.key)?.phase.pending === undefined) return undefined
        return {
          ...message,
          emptyUntil: Infinity,
          entries: message.entries.map((e) => ({ ...e, expires: e.expires + 30_000 }))
        }
      })
  ),
  defect('answers its upstream', /asks it in turn/, /answered its upstream/, ({ cup }) =>
    wrap(cup.node.keys, 'wouldLoop', () => false)
  ),
  defect('ignores a change of routes', /new authority, or says/, /did not push the difference/, ({ can }) =>
    wrap(can.node, 'leadsTo', () => true)
  ),
  defect('hears no witness', /while another vouches/, /claimed a zone that B vouches for/, ({ can }) =>
    onCan(can, (message) => ({ ...message, contacts: [], owner: undefined }))
  ),
  defect('drops what it fetches', /what the survivors held/, /must hold 1 entries, but held 0/, ({ cup }) =>
    onUpdate(cup, (message) => ({ ...message, entries: [] }))
  ),
  defect('makes do with any heirs', /too few heirs/, /must meet FAULT_UNAVAILABLE/, ({ can }) =>
    wrap(can.node.ownership.heirs, 'of', (of, point) => of(point) ?? [])
  ),
  defect('leaves gaps', /searches a gap/, /did not claim the gap/, ({ can }) =>
    disables(can.node.ownership.takeover, 'explainGaps')
  ),
  defect('needs no contacts', /a rival vouches for/, /did not greet B with NEED_CONTACTS/, ({ can }) =>
    amends(can.channels, is('state'), () => ({ need: 'zones' }))
  ),
  defect('yields to anyone', /no one backs/, /it gave way/, ({ can }) =>
    wrap(can.node.merging.overlaps, 'forfeit', (_forfeit, ours) => [ours])
  ),
  defect('recalls nothing', /^recovers/, /did not send A a Recall/, ({ cup }) => disables(cup.node.repair, 'recover')),
  defect('answers a Recall by itself', /answers a Recall/, /before its other link had/, ({ can }) =>
    onCan(can, (message, peer) => {
      const { type, id } = message.notice ?? {}
      if (type === 'recall') can.channels.send(peer, { type: 'notice', notice: { type: 'republished', id } })
      return message
    })
  ),
  defect('believes any will', /passes a will on/, /a forged will/, ({ cup: { node } }) =>
    wrap(node.repair, 'onRelease', (_onRelease, from, release) => node.repair.executor.onRelease(from, release))
  ),
  defect('carries out no will', /a last will covers/, /expected an UPDATE_KIND_DELETE/, ({ cup }) =>
    disables(cup.node.repair.wills, 'hear')
  ),
  defect('multicasts for anyone', /refuses to multicast/, /a client's Recall must meet FAULT_INVALID/, ({ cup }) =>
    wrap(cup.node.requests, 'accept', (accept, from, id) => accept(from, id))
  ),
  defect('misses nothing', /rest of a scope|without the feature is in/, /it reported \[\] as missed/, ({ cup }) =>
    amends(cup.updates, is('ack'), () => ({ missed: [] }))
  ),
  defect('confirms a Recall at once', /its clients have answered/, /before its client had/, ({ cup }) =>
    onQuery(cup, (message, peer) => {
      if (message.type === 'multicast') cup.updates.send(peer, { type: 'ack', id: message.id })
      return message
    })
  ),
  defect('hears no refutation', /until it is refuted/, /expected an UPDATE_KIND_APPEND/, ({ cup }) =>
    onQuery(cup, (message) => (message.notice?.will?.alive ? undefined : message))
  ),
  defect('hands over no wills', /holds a final will/, /lacked the will/, ({ cup }) =>
    amends(cup.updates, is('handover'), () => ({ wills: [] }))
  ),
  defect('warns no provider', /warns a provider/, /did not warn the provider/, ({ cup }) =>
    sendsOnly(cup.queries, ({ type }) => type !== 'multicast')
  ),
  defect('confirms a will by itself', /when its heirs have it/, /before its heir had it/, ({ cup }) =>
    wrap(cup.node.copies, 'write', (write, page, heirs, done) => {
      write(page, heirs, () => {})
      done()
    })
  ),
  defect(
    'takes each Ack for a confirmation',
    /a missed zone again|Recall that is blocked/,
    /expected another Multicast|did not flood a Recall/,
    ({ cup }) => onUpdate(cup, (message) => ({ ...message, missed: [], blocked: false }))
  ),
  defect('wants no point', /which point is wanted/, /did not name the point/, ({ cup }) =>
    amends(cup.updates, is('ack'), () => ({ wanted: [] }))
  ),
  defect('waits for whole backlogs', /the provider has settled/, /did not answer for a settled point/, ({ cup }) =>
    onQuery(cup, (message) => ({ ...message, notice: { ...message.notice, settled: [] } }))
  ),
  defect('does not join again', /joins anew/, /did not send a Join/, ({ can }) =>
    disables(can.node.joining.joiner, 'reconcile')
  )
]
