import assert from 'node:assert/strict'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { createTestnet } from '../../src/testnet.ts'
import { until } from '../support/wait.js'
import { assertFails, scratch, start } from './command.js'

let net
before(async () => {
  net = await createTestnet({ nodes: 2 })
})
after(() => net.stop())

/** All the tests start at once, so that on a busy machine a join can take longer than the command's default. */
const provide = (args) =>
  start(['provide', '--timeout', 60, ...args], { env: { CUP_BOOTSTRAP: `${net.bootstrap[0]}` } })
const providers = async (key) => (await net.nodes[1].services.cup.lookup(key)).length
const listed = (key, wanted) => until(`${key} has ${wanted} providers`, async () => (await providers(key)) === wanted)
/** A service that prints its process id once its handlers are set, and that ends with the `cup` above it. */
const service = (code = '') => [
  ...['--exec', process.execPath, '-e'],
  `${code}; const cup = process.ppid; setInterval(() => process.ppid === cup || process.exit(), 100); console.log(process.pid)`
]

async function webServer(t, handle) {
  const server = createServer(handle)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => server.close().closeAllConnections())
  return Object.assign(server, { port: server.address().port })
}

describe('cup provide', { concurrency: true }, () => {
  test('says which keys it listed: from CSV, from a value without quotes, and after --', async () => {
    const file = join(scratch(), 'keys.csv')
    writeFileSync(file, 'Services;\r\n;\r\nname;owner\r\nscanner;it\r\n"Printer; colour";office\r\n')
    const run = provide(['--value', 'second', 'floor', '--from', file, '--column', 'name', '--', '--exec', '-x'])
    await run.wrote('stdout', /^provided 5 keys/)
    await run.wrote('stderr', /listed "floor", "--exec", "-x", "scanner", "Printer; colour" with the value "second"\n/)
    assert.deepEqual(await Promise.all(['--exec', 'Printer; colour', 'name'].map(providers)), [1, 1, 0])
    assert.equal((await run.stop()).code, 0)
  })

  test('lists a command while it lives, and ends as the command did', async () => {
    const run = provide(['worker', '--value', '--exec', ...service(), '--', '--help'])
    await run.wrote('stdout', /^\d+\n$/)
    await listed('worker', 1)
    process.kill(Number(run.stdout), 'SIGKILL')
    assert.equal((await run.ended).code, 137)
    assert.match(run.stdout, /^\d+\n$/)
    await listed('worker', 0)
  })

  test('passes signals on, and withdraws before the command is told to stop', async (t) => {
    let atStop
    const { port } = await webServer(t, (_, response) => {
      atStop = net.nodes.flatMap(({ services }) => {
        const { role, entries } = services.cup.inspect('daemon')
        return role === 'authority' ? [entries] : []
      })
      response.end()
    })
    const handlers = `process.on('SIGHUP', () => console.log('reloaded'))
      process.on('SIGTERM', () => fetch('http://127.0.0.1:${port}').then(() => process.exit(7)))`
    const run = await provide(['daemon', ...service(handlers)]).wrote('stdout', /\d+\n/)
    await listed('daemon', 1)
    run.child.kill('SIGHUP')
    await run.wrote('stdout', /reloaded/)
    assert.equal(await providers('daemon'), 1)
    assert.equal((await run.stop('SIGTERM')).code, 7)
    assert.deepEqual(atStop, [[]])
  })

  test('kills a command that will not stop, at a second signal', async () => {
    const run = provide(['stubborn', ...service("process.on('SIGINT', () => console.log('no'))")])
    await run.wrote('stdout', /\d+\n/)
    run.stop()
    await run.wrote('stdout', /no\n/)
    // Its streams close only when the command, which shares them, has gone too.
    while (run.code === undefined) await Promise.race([run.stop(), sleep(200)])
    assert.equal(run.code, 130)
    await listed('stubborn', 0)
  })

  test('is delisted long before its ttl when it is killed, if it is ephemeral', async (t) => {
    const { port } = await webServer(t)
    const ways = { flag: ['--ephemeral'], check: ['--check', `127.0.0.1:${port}`], exec: service(), lasting: [] }
    const runs = Object.entries(ways).map(([key, args]) => provide([key, '--json', ...args]))
    await Promise.all(runs.map((run) => run.wrote('stdout', /"provided"/)))
    await Promise.all(runs.map((run) => run.stop('SIGKILL')))
    for (const key of ['flag', 'check', 'exec']) await listed(key, 0)
    assert.equal(await providers('lasting'), 1)
  })

  test('lists nothing for a program that is not there', async () => {
    assertFails(await provide(['typo', '--exec', join(scratch(), 'absent')]).ended, 2, /there is no such program/)
    assert.equal(await providers('typo'), 0)
  })

  test('lists a service while its URL gives 2xx, and rides out a single failure', async (t) => {
    let answers = [503]
    const { port } = await webServer(t, (_, response) => {
      const status = answers.length > 1 ? answers.shift() : answers[0]
      if (status !== 'silence') response.writeHead(status).end()
    })
    const check = ['--check', `http://user:secret@127.0.0.1:${port}/health`, '--check-interval', 0.1]
    const run = await provide(['web', '--json', ...check]).wrote('stderr', /fails: it answers with status 503/)
    assert.equal(await providers('web'), 0)
    answers = [204]
    await listed('web', 1)
    answers = [500, 200, 500, 200, 200]
    await until('the single failures are past', () => answers.length === 1)
    answers = ['silence']
    await run.wrote('stderr', /fails: no answer in 2 s/)
    await listed('web', 0)
    answers = [200]
    await run.wrote('stdout', /provided(.*\n){2}.*provided/)
    assert.equal((await run.stop()).code, 0)
    assert.deepEqual(
      run.json().map(({ event }) => event),
      ['provided', 'withdrew', 'provided', 'withdrew']
    )
    assert.doesNotMatch(run.stderr, /secret|status 500/)
  })

  test('lists a command only while its port takes connections', async (t) => {
    const server = await webServer(t)
    const run = provide(['db', '--check', `127.0.0.1:${server.port}`, '--check-interval', 0.1, ...service()])
    await run.wrote('stderr', /provided/)
    await listed('db', 1)
    server.close()
    await run.wrote('stderr', /fails: .*ECONNREFUSED/)
    await listed('db', 0)
    assert.equal((await run.stop('SIGTERM')).code, 143)
  })
})
