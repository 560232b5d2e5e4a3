import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { createServer as createTlsServer } from 'node:https'
import { createServer as createTcpServer } from 'node:net'
import { join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { createTestnet } from '../../src/testnet.ts'
import { freePorts, listenOn, network } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { assertFails, BIN, scratch, start } from './command.js'

let net
before(async () => {
  net = await createTestnet({ nodes: 2 })
})
after(() => net.stop())

/** Many tests start at once, so that on a busy machine a join can take longer than the command's default. */
const provide = (args, { env, command } = {}) =>
  start(['provide', '--timeout', 60, ...args], { command, env: { ...env, CUP_BOOTSTRAP: `${net.bootstrap[0]}` } })
const providers = async (key) => (await net.nodes[1].services.cup.lookup(key)).length
const listed = (key, wanted) => until(`${key} has ${wanted} providers`, async () => (await providers(key)) === wanted)
/** A service that prints its process id once its handlers are set, and that ends with the `cup` above it. */
const service = (code = '') => [
  ...['--exec', process.execPath, '-e'],
  `${code}; const cup = process.ppid; setInterval(() => process.ppid === cup || process.exit(), 100); console.log(process.pid)`
]

/** A start script that prints its own process id, and whose worker runs `code`. */
const script = (code) => [
  ...['--exec', 'sh', '-c', 'echo $$; "$0" -e "$1" & wait', process.execPath],
  `${code}; setTimeout(process.exit, 150_000); console.log('working')`
]

async function webServer(t, handle, server = createServer(handle)) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => server.close().closeAllConnections?.())
  return Object.assign(server, { port: server.address().port })
}

describe('cup provide', { concurrency: 6 }, () => {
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

  test('ends the processes that a crashed command leaves, by force if need be', async () => {
    const run = provide(['orphan', '--kill-after', 2, ...script("process.on('SIGTERM', () => console.log('no'))")])
    await run.wrote('stdout', /working/)
    process.kill(Number(run.lines()[0]), 'SIGKILL')
    // Its streams close only when the worker, which shares them, has gone too.
    assert.equal((await run.ended).code, 137)
    assert.deepEqual(run.lines().slice(1), ['working', 'no'])
    assert.match(run.stderr, /killing the processes that "sh" has left/)
  })

  test('lets a worker finish after its start script has gone, and signals it once', async () => {
    const finish =
      "process.on('SIGTERM', () => console.log('told') ?? setTimeout(() => process.exit(console.log('done')), 300))"
    const run = await provide(['finisher', '--kill-after', 10, ...script(finish)]).wrote('stdout', /working/)
    assert.equal((await run.stop('SIGTERM')).code, 143)
    assert.deepEqual(run.lines().slice(1), ['working', 'told', 'done'])
  })

  test('leaves a withdrawn command alone while it drains, and until it ends by itself at most', async () => {
    const handlers = `process.on('SIGTERM', () => process.exit(1)); process.on('SIGHUP', () => process.exit(9))`
    const run = await provide(['draining', '--drain', 3600, ...service(handlers)]).wrote('stdout', /\d+\n/)
    await listed('draining', 1)
    run.stop('SIGTERM')
    await run.wrote('stderr', /draining for 3600 s/)
    await listed('draining', 0)
    assert.equal((await run.stop('SIGHUP')).code, 9)
    const brief = await provide(['brief', '--drain', 0.2, ...service(handlers)]).wrote('stdout', /\d+\n/)
    assert.equal((await brief.stop('SIGTERM')).code, 1)
  })

  test('starts a command while the overlay is down, unless told how long to wait, and lists it later', async (t) => {
    const [port] = await freePorts(1)
    const run = (...args) => start(['provide', 'early', '--bootstrap', `127.0.0.1:${port}`, ...args, ...service()])
    const [patient, stopped, limited] = [run(), run(), run('--timeout', 0.5)]
    assertFails(await limited.ended, 4, /Not joined/)
    assert.equal(limited.stdout, '')
    await Promise.all([patient, stopped].map((each) => each.wrote('stdout', /\d+\n/)))
    assert.equal((await stopped.stop('SIGTERM')).code, 143)
    assert.doesNotMatch(stopped.stderr, /withdraw|lost the overlay/)
    const late = await network(t, 1, { libp2p: listenOn(port) })
    await patient.wrote('stderr', /Starting all the same.*provided 1 key/s)
    assert.equal((await late.nodes[0].services.cup.lookup('early')).length, 1)
    await patient.stop()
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

  test('goes by the passes and failures in a row, and the timeout, that it is given', async (t) => {
    const answers = [200, 200, 500, 200, 200, 'silence', 200, 200, 200]
    const { port } = await webServer(t, (_, response) => {
      const status = answers.shift() ?? 200
      if (status !== 'silence') response.writeHead(status).end()
    })
    const limits = ['--check-passes', 3, '--check-failures', 4, '--check-timeout', 1.5, '--check-interval', 0.1]
    const run = await provide(['steady', '--check', `http://127.0.0.1:${port}`, ...limits]).wrote('stdout', /provided/)
    answers.push(501, 501, 501, 200, 502, 502, 502, 503, 200, 200, 504)
    await run.wrote('stderr', /504.*passes/s)
    assert.deepEqual(run.stderr.match(/passes|status \d+|no answer.*/g), [
      ...['status 500', 'no answer in 1.5 s', 'passes'],
      ...['status 503', 'status 504', 'passes']
    ])
    await run.stop()
  })

  test('lets a service finish what it says to a check', async (t) => {
    const outcomes = { http: [], tcp: [] }
    const web = await webServer(t, (_, response) => {
      response.on('close', () => outcomes.http.push(response.writableEnded)).flushHeaders()
      setTimeout(() => response.end('up'), 50)
    })
    const greeter = createTcpServer({ allowHalfOpen: true }, async (socket) => {
      socket
        .on('error', () => {})
        .on('close', (failed) => outcomes.tcp.push(!failed))
        .resume()
      for (const line of ['220-one', '220-two', '220 ready']) socket.write(await sleep(20, line))
      socket.end()
    })
    const targets = [`http://127.0.0.1:${web.port}`, `127.0.0.1:${(await webServer(t, undefined, greeter)).port}`]
    const runs = targets.map((each) =>
      provide(['polite', '--check', each, '--check-interval', 0.1, '--check-timeout', 60])
    )
    await until('each has had three checks', () => outcomes.http.length >= 3 && outcomes.tcp.length >= 3, 90_000)
    assert.deepEqual(new Set([...outcomes.http, ...outcomes.tcp]), new Set([true]))
    await Promise.all(runs.map((run) => run.stop()))
  })

  test("trusts the system's certificates, also where Node can't read them, and no others", async (t) => {
    const [key, cert] = ['key', 'cert'].map((name) => join(scratch(), name))
    const request = 'req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1'.split(' ')
    execFileSync('openssl', [...request, '-keyout', key, '-out', cert], { stdio: 'ignore' })
    const server = createTlsServer({ key: readFileSync(key), cert: readFileSync(cert) }, (_, response) =>
      response.end()
    )
    const args = ['secure', '--check', `https://127.0.0.1:${(await webServer(t, undefined, server)).port}`]
    const olderNode = [
      process.execPath,
      '--import',
      'data:text/javascript,import t from "tls"; delete t.getCACertificates',
      BIN
    ]
    for (const command of [undefined, olderNode]) {
      const runs = [{ SSL_CERT_FILE: cert }, { NODE_EXTRA_CA_CERTS: cert }, {}].map((env) =>
        provide(args, { env, command })
      )
      const expected = [/passes/, /passes/, /fails: its certificate is not trusted.*NODE_EXTRA_CA_CERTS/]
      await Promise.all(runs.map(async (run, index) => (await run.wrote('stderr', expected[index])).stop()))
    }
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
