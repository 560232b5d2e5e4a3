import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { problemsOf, surveyLines } from '../../src/cli/survey.ts'
import { toSurvey } from '../../src/libp2p/api/survey.ts'
import { relayNode, through, withRelays } from '../network/relay.js'
import { loneNode, network } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { cup, member, scratch, testnetProcess, withoutId } from './command.js'

const isWell = async (can) => problemsOf(await can.survey(), {}).length === 0

// A survey gives each member 4 s, so not all of these may compete for the machine at once.
describe('seeing the overlay', { concurrency: 2 }, () => {
  test("cup status lists every member, and a key's authority and heirs", async (t) => {
    const { nodes, bootstrap } = await network(t, 5)
    const { can } = nodes[0].services
    await nodes[0].services.cup.provide('printer')
    await until('the overlay is at rest', () => isWell(can))
    const args = ['printer', '--bootstrap', bootstrap[0]]
    const [asJson, text] = await Promise.all([
      cup(['status', '--json', ...args]),
      cup(['status', '--members', 6, ...args])
    ])

    const [status] = asJson.json()
    assert.deepEqual(
      [asJson.code, status.ok, status.covered, status.whole, status.members.length],
      [0, true, true, true, 5]
    )
    for (const node of nodes) {
      const { multiaddrs, zones, share, roundTrip } = status.members.find(({ id }) => id === `${node.peerId}`)
      assert.deepEqual([multiaddrs, zones], [node.getMultiaddrs().map(String), node.services.can.zones()])
      assert.ok(share === 2 ** -zones[0].length && roundTrip > 0)
      assert.match(
        text.stdout,
        RegExp(`^${node.peerId} +${100 * share}% +[\\d.]+ ms  ${withoutId(multiaddrs[0])}$`, 'm')
      )
    }
    const holders = nodes.filter(({ services }) => services.cup.stats().copies === 1).map(({ peerId }) => `${peerId}`)
    assert.equal(status.authority, `${(await can.findOwner('printer')).id}`)
    assert.ok(status.heirs.length === 2 && status.heirs.every((heir) => holders.includes(heir)))
    assert.match(
      text.stdout,
      /^5 members\. The space is covered\. The copies are whole: each entry is on 3 members\.$/m
    )
    assert.match(text.stdout, RegExp(`"printer": ${status.authority}\nHeirs: ${status.heirs.join(' ')}\n$`))
    assert.deepEqual([text.code, text.stderr], [1, 'cup: found 5 members, and expected 6\n'])
  })

  test('cup status reaches a member that has no address but at a relay', async (t) => {
    const net = await network(t, 1, { libp2p: withRelays(['/ip4/127.0.0.1/tcp/0']) })
    const { peerId } = await net.add({ libp2p: withRelays([through(await relayNode(t))]) })
    const reached = RegExp(`^${peerId} +50% +[\\d.]+ ms  \\S+/p2p-circuit$`, 'm')
    // A survey gives a member 4 s, which on a busy machine may not do for the two handshakes.
    const status = () => cup(['status', '--bootstrap', net.bootstrap[0]])
    await until('it is reached', async () => reached.test((await status()).stdout), 90_000)
  })

  test('cup status fails while a member hangs that the others still count on', async (t) => {
    const failureTimeout = 120_000
    const hung = await testnetProcess({ nodes: 1, can: { failureTimeout } })
    const node = await loneNode(t, {
      can: { bootstrap: [hung.address], failureTimeout },
      libp2p: { connectionMonitor: { enabled: false } }
    })
    await until('the overlay is at rest', () => isWell(node.services.can))
    hung.child.kill('SIGSTOP')
    const run = await cup(['status', '--bootstrap', node.getMultiaddrs()[0]])
    await hung.stop('SIGKILL')
    assert.match(run.stdout, RegExp(`^${hung.id} +\\d+% +no answer `, 'm'))
    assert.match(run.stdout, /^1 member\. The space is not covered\. The copies are not whole\.$/m)
    assert.match(run.stderr, RegExp(`% of the space has no owner that answers\n(.*\n)*.*does not answer, ${hung.id}`))
    assert.equal(run.code, 1)
  })

  test('cup node logs a loss, the takeover, the return and the goodbye, and serves the status', async () => {
    const directory = scratch()
    const first = await member(['--data-dir', directory, '--listen', '127.0.0.1:0'])
    const node = await member(['--bootstrap', first.multiaddrs[0], '--http', 0])
    const status = async () => (await fetch(`${node.http}/v1/status?key=printer`)).json()
    await first.wrote('stderr', RegExp(`neighbour ${node.id} has joined; now 1 neighbour\n`))
    await until('the overlay is at rest', async () => (await status()).ok)
    const { members, authority, heirs } = await status()
    const ids = [first.id, node.id].sort()
    assert.deepEqual([members.map(({ id }) => id).sort(), [authority, ...heirs].sort()], [ids, ids])

    await first.stop('SIGKILL')
    await node.wrote('stderr', RegExp(`lost neighbour ${first.id}: `))
    await node.wrote('stderr', /took over 50% of the space from a lost member; this member now has 100%\n/)
    await until('the last copy is reported', async () =>
      /^\w+ has lost all the other members[^,]*, and holds the only copy of each entry$/.test((await status()).problems)
    )
    const alone = await cup(['status', '--json', '--bootstrap', node.multiaddrs[0]])
    assert.deepEqual([alone.code, alone.json()[0].covered, alone.json()[0].whole], [1, true, false])
    await node.wrote('stderr', /ECONNREFUSED.*Still trying\n/)
    const again = await member(['--data-dir', directory])
    await node.wrote('stderr', RegExp(`neighbour ${first.id} is back`))
    // The system may have lent the port to some connection meanwhile.
    if (!again.stderr.includes('is not free'))
      await node.wrote('stderr', RegExp(`${first.multiaddrs[0]} answers now\n`))
    await until('the overlay is at rest', async () => (await status()).ok)
    await again.stop()
    await node.wrote('stderr', RegExp(`neighbour ${first.id} has left`))
    await until('a member that was left alone is well', async () => (await status()).whole)
    assert.equal((await node.stop()).code, 0)
  })

  test('a member that is cut off says so in its log and over HTTP, and says when it is back', async () => {
    const others = await testnetProcess({ nodes: 6 })
    const node = await member(['--bootstrap', others.address, '--http', 0])
    const get = (path) => fetch(node.http + path)
    await until('the overlay is at rest', async () => (await (await get('/v1/status')).json()).ok)
    const watch = await get('/v1/watch?key=printer')
    others.child.kill('SIGSTOP')
    await node.wrote('stderr', /not healthy: it is cut off from all the other members/)
    assert.equal((await watch.text()).match(/^data: /gm).length, 1)
    for (const path of ['/health', '/v1/lookup?key=printer', '/v1/watch?key=printer', '/v1/status']) {
      const response = await get(path)
      assert.deepEqual([response.status, /cut off/.test(await response.text())], [503, true], path)
    }
    others.child.kill('SIGCONT')
    await node.wrote('stderr', /cut off(.*\n)+.*this member is healthy again\n/)
    await until('its health route agrees', async () => (await get('/health')).ok)
    await Promise.all([node.stop('SIGKILL'), others.stop('SIGKILL')])
  })

  test('what the members say decides whether the space is covered and the copies are whole', async () => {
    const [a, b] = await Promise.all(
      [1, 2].map(async () => `${peerIdFromPrivateKey(await generateKeyPair('Ed25519'))}`)
    )
    const contact = (peer, zone) => ({ peer, addresses: [], zones: [zone] })
    const answered = (peer, zone, heir, { behind = [], ...rest } = {}) => ({
      step: 'answered',
      contact: contact(peer, zone),
      roundTrip: 1,
      report: { holdings: [{ zone, heirs: [heir], behind }], arriving: [], features: ['notices'], ...rest }
    })
    for (const [other, covered, whole, said] of [
      [answered(b, '1', a), true, true, /each entry is on 2 members/],
      [answered(b, '1', a, { holdings: [{ zone: '1', heirs: [] }] }), true, true, /Some entries have no copies/],
      [answered(b, '1', a, { behind: [a] }), true, false, /an heir whose copy is not whole yet/],
      [answered(b, '1', a, { features: undefined }), true, undefined, /Not every member says/],
      [answered(b, '10', a), false, false, /25% of the space has no owner/],
      [answered(b, '1', a, { arriving: ['11'] }), true, false, /does not have the entries of 25%/],
      [{ step: 'found', contact: contact(b, '1') }, true, undefined, /indirect.*Not every member says/s],
      [{ step: 'found', contact: contact(b, '') }, false, undefined, /50% of the space is claimed twice/]
    ]) {
      const survey = toSurvey([answered(a, '0', b), other])
      assert.deepEqual([survey.covered, survey.whole], [covered, whole], `${said}`)
      assert.match([...surveyLines(survey, {}), ...problemsOf(survey, {})].join('\n'), said)
    }
    const founder = toSurvey([answered(a, '', b, { holdings: [{ zone: '', heirs: [] }] })])
    assert.deepEqual(
      [surveyLines(founder, {}).at(-1), problemsOf(founder, {})],
      ['1 member. The space is covered. There are no copies until another member joins.', []]
    )
  })
})
